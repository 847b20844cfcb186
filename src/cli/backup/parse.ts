import { fileError } from '../../model/decode-text.js'
import { print } from '../terminal/output.js'
import { formatLine } from '../relationship/line.js'
import { printSchema } from '../schema/input-output.js'
import type { Invocation } from '../command/client-command.js'
import type { PREFIX_FLAGS } from './flags.js'
import { prefixesOf, readThrough, withBackup, withProgress } from './input.js'

export function runParseSchema(invocation: Invocation<typeof PREFIX_FLAGS>): Promise<void> {
  const prefixes = prefixesOf(invocation)
  return withBackup(invocation.operands[0], async (read) => {
    const backup = await read()
    await printSchema(prefixes.schema(backup.schema))
    await readThrough(backup)
  })
}

export function runParseRevision({ operands: [path] }: Invocation): Promise<void> {
  return withBackup(path, async (read) => {
    const backup = await read()
    if (backup.revision === undefined) throw fileError(path, 'this backup does not record its revision')
    if (!/^[!-~]+$/.test(backup.revision)) throw fileError(path, 'the revision in its header is corrupt')
    await print(backup.revision)
    await readThrough(backup)
  })
}

export function runParseRelationships(invocation: Invocation<typeof PREFIX_FLAGS>): Promise<void> {
  const prefixes = prefixesOf(invocation)
  return withBackup(invocation.operands[0], (read) =>
    withProgress('relationships read', async (progress) => {
      for await (const block of (await read()).relationships) {
        const lines = prefixes.relationships(block).map(formatLine)
        if (lines.length > 0) await progress.print(lines.join('\n'))
        progress.add(block.length)
      }
    }),
  )
}
