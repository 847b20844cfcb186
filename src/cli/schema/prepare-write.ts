// Prepares a schema's text for a server, for `schema write`, `schema copy` and `import`: resolves its imports and adds
// a prefix to its names.

import type { Channel } from '../../client/remote/channel.js'
import { runToCompletion } from '../../model/concurrency/coroutine.js'
import { CloveError, quote } from '../../model/errors.js'
import type { ImportReader } from '../../schema/imports.js'
import { parsePrefix, prefixSchema, sharedPrefix } from '../../schema/prefix.js'
import { flattenSchema } from '../../schema/print/flatten.js'
import type { Source } from '../../schema/source.js'
import { parseSchema } from '../../schema/syntax/parse.js'
import type { Invocation } from '../command/client-command.js'
import type { DEFINITION_PREFIX_FLAGS } from './flags.js'

/**
 * Returns the prefix that was given, even an empty one. Otherwise returns the one that all of the server's definitions
 * share.
 */
export async function resolvePrefix(
  { flags, logger }: Invocation<typeof DEFINITION_PREFIX_FLAGS>,
  channel: Channel,
): Promise<string> {
  if (flags.given.has('schema-definition-prefix')) return parsePrefix(flags.values['schema-definition-prefix'])
  try {
    const { schemaText: text } = await channel.unary('ReadSchema', {})
    const prefix = sharedPrefix({ name: "the server's schema", text })
    if (prefix) logger.info(`names without a prefix get ${quote(`${prefix}/`)}, as on the server`)
    return prefix
  } catch (error) {
    if (!(error instanceof CloveError)) throw error
    if (error.code === 'no_schema' || error.code === 'not_found') return ''
    if (error.code !== 'permission_denied') throw error
    const hint = "the schema is read to find its prefix, unless --schema-definition-prefix is given, if only as ''"
    throw new CloveError(error.code, `${error.message} (${hint})`, error.details)
  }
}

/** Returns the text unchanged, unless it needs a prefix or has imports, which no server resolves. */
export function prepareSchemaText(source: Source, prefix: string, readImport?: ImportReader): string {
  // The text is parsed only if it may have imports, so that otherwise the server is the one to judge it.
  const hasImports = /\bimport\s*["']/.test(source.text) && runToCompletion(parseSchema(source)).imports.length > 0
  const flattened = hasImports ? { name: 'compiled schema', text: flattenSchema(source, readImport) } : source
  return prefix ? prefixSchema(prefix, flattened) : flattened.text
}
