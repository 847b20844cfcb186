// Writes a copy of a backup with its names and ids replaced, for `clove backup redact`. The `Redactor` chooses the
// replacements.

import { rm } from 'node:fs/promises'
import { withFile } from '../file-io.js'
import type { Backup } from '../reader.js'
import type { Redactor } from '../redactor.js'
import { BackupWriter } from '../writer.js'

export interface RedactOptions {
  readonly redactor: Redactor
  /** Called once the header is written. By then the redactor knows every name of the schema. */
  onSchemaWritten(): Promise<void>
  /** Called after each block, with its number of relationships. */
  onBlockWritten(count: number): Promise<void>
}

/** Writes a redacted copy to `outputPath`, which must not exist. After a failure, the partial copy is removed. */
export async function redactBackup(backup: Backup, outputPath: string, options: RedactOptions): Promise<void> {
  const { redactor } = options
  const schema = redactor.redactSchema(backup.schema)
  await withFile(outputPath, 'wx', async (file) => {
    try {
      const writer = await BackupWriter.start(file, outputPath, { schema, revision: backup.revision })
      await options.onSchemaWritten()
      for await (const block of backup.relationships) {
        await writer.add(block.map((each) => redactor.redactRelationship(each)))
        await options.onBlockWritten(block.length)
      }
      await writer.finish()
    } catch (error) {
      await rm(outputPath, { force: true })
      throw error
    }
  })
}
