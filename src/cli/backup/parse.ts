// `clove backup parse-schema`, `parse-revision` and `parse-relationships`. Each reads to the end of the backup, so that
// it fails on a damaged one.

import { fileError } from '../../model/decode-text.js'
import type { Invocation } from '../command/client-command.js'
import { formatLine } from '../relationship/line.js'
import { printSchema } from '../schema/input-output.js'
import { print } from '../terminal/output.js'
import { withProgress } from '../terminal/progress-line.js'
import type { PREFIX_FLAGS } from './flags.js'
import { prefixesFromFlags, verifyBackup, withBackup } from './input.js'

export function runParseSchema(invocation: Invocation<typeof PREFIX_FLAGS>): Promise<void> {
  const prefixes = prefixesFromFlags(invocation)
  return withBackup(invocation.operands[0], async (read) => {
    const backup = await read()
    await printSchema(prefixes.applyToSchema(backup.schema))
    await verifyBackup(backup)
  })
}

export function runParseRevision({ operands: [path] }: Invocation): Promise<void> {
  return withBackup(path, async (read) => {
    const backup = await read()
    if (backup.revision === undefined) throw fileError(path, 'this backup does not record its revision')
    if (!/^[!-~]+$/.test(backup.revision)) throw fileError(path, 'the revision in its header is corrupt')
    await print(backup.revision)
    await verifyBackup(backup)
  })
}

export function runParseRelationships(invocation: Invocation<typeof PREFIX_FLAGS>): Promise<void> {
  const prefixes = prefixesFromFlags(invocation)
  return withBackup(invocation.operands[0], (read) =>
    withProgress('relationships read', async (progress) => {
      for await (const block of (await read()).relationships) {
        const lines = prefixes.applyToRelationships(block).map(formatLine)
        if (lines.length > 0) await progress.print(lines.join('\n'))
        progress.add(block.length)
      }
    }),
  )
}
