// What `schema write`, `schema copy` and `import` share.
import type { Channel } from '../../client/remote/channel.js'
import { CloveError, quote } from '../../model/errors.js'
import { finish } from '../../model/concurrency/coroutine.js'
import { flattenSchema } from '../../schema/print/flatten.js'
import type { ImportReader } from '../../schema/imports.js'
import { parseSchema } from '../../schema/syntax/parse.js'
import { parsePrefix, prefixSchema, sharedPrefix } from '../../schema/prefix.js'
import type { Source } from '../../schema/source.js'
import type { Invocation } from '../command/client-command.js'
import type { PREFIX_FLAGS } from './commands.js'

/** The prefix that was given, even an empty one; else the one that all of the server's definitions share. */
export async function prefixFor({ flags, logger }: Invocation<typeof PREFIX_FLAGS>, channel: Channel): Promise<string> {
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

/** The text as it is, unless it needs a prefix, or has imports, which no server resolves. */
export function textToWrite(source: Source, prefix: string, readImport?: ImportReader): string {
  // Parsed only if need be, so that the server judges the rest.
  const imports = /\bimport\s*["']/.test(source.text) && finish(parseSchema(source)).imports.length > 0
  const whole = imports ? { name: 'compiled schema', text: flattenSchema(source, readImport) } : source
  return prefix ? prefixSchema(prefix, whole) : whole.text
}
