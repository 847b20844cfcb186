import { rm } from 'node:fs/promises'
import { withFile } from '../../backup/file-io.js'
import { Redaction } from '../../backup/redactor.js'
import { BackupWriter } from '../../backup/writer.js'
import { CloveError } from '../../model/errors.js'
import { outliveReader, print } from '../terminal/output.js'
import type { Invocation } from '../command/client-command.js'
import type { REDACT_FLAGS } from './flags.js'
import { withBackup, withProgress } from './input.js'

export async function runRedact({ flags, operands: [path], logger }: Invocation<typeof REDACT_FLAGS>): Promise<void> {
  if (path === '-') throw new CloveError('invalid_argument', 'name a file: the result is written beside it')
  outliveReader()
  const { values } = flags
  const printIds = values['print-redacted-object-ids'] && values['redact-object-ids']
  const idLines: string[] = []
  const redaction = new Redaction({
    definitions: values['redact-definitions'],
    relations: values['redact-relations'],
    objectIds: values['redact-object-ids'],
    onObjectId: printIds ? (id, standIn) => idLines.push(`${id}\t${standIn}`) : undefined,
  })
  const output = `${path}.redacted`
  await withBackup(path, async (read) => {
    const backup = await read()
    const schema = redaction.schema(backup.schema)
    await withFile(output, 'wx', (file) =>
      withProgress('relationships redacted', async (progress) => {
        const writer = await BackupWriter.start(file, output, { schema, revision: backup.revision })
        await printTable('DEFINITION NAME', redaction.definitions)
        await printTable('CAVEAT NAME', redaction.caveats)
        await printTable('RELATION NAME', redaction.relations)
        if (printIds) await print('OBJECT ID\tREDACTED ID')
        for await (const block of backup.relationships) {
          await writer.add(block.map((each) => redaction.relationship(each)))
          if (idLines.length > 0) await progress.print(idLines.splice(0).join('\n'))
          progress.add(block.length)
        }
        await writer.finish()
      }).catch(async (error) => {
        await rm(output, { force: true })
        throw error
      }),
    )
  })
  logger.info({ file: output }, 'wrote the redacted backup')
  if (redaction.caveats.size > 0) logger.warn("caveats' expressions, parameters and stored contexts are not redacted")
}

async function printTable(heading: string, names: ReadonlyMap<string, string>): Promise<void> {
  if (names.size > 0)
    await print([`${heading}\tREDACTED NAME`, ...[...names].map((pair) => pair.join('\t')), ''].join('\n'))
}
