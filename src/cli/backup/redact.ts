// `clove backup redact`: writes FILE.redacted, and prints the tables that map the old names to the new ones.

import { redactBackup } from '../../backup/operations/redact.js'
import { Redactor } from '../../backup/redactor.js'
import { CloveError } from '../../model/errors.js'
import type { Invocation } from '../command/client-command.js'
import { ignoreBrokenPipe, print } from '../terminal/output.js'
import { withProgress } from '../terminal/progress-line.js'
import type { REDACT_FLAGS } from './flags.js'
import { withBackup } from './input.js'

export async function runRedact({ flags, operands: [path], logger }: Invocation<typeof REDACT_FLAGS>): Promise<void> {
  if (path === '-') throw new CloveError('invalid_argument', 'name a file: the result is written beside it')
  ignoreBrokenPipe()
  const { values } = flags
  const printIds = values['print-redacted-object-ids'] && values['redact-object-ids']
  const idLines: string[] = []
  const redactor = new Redactor({
    definitions: values['redact-definitions'],
    relations: values['redact-relations'],
    objectIds: values['redact-object-ids'],
    onObjectId: printIds ? (id, replacement) => idLines.push(`${id}\t${replacement}`) : undefined,
  })
  const output = `${path}.redacted`
  await withBackup(path, async (read) => {
    const backup = await read()
    await withProgress('relationships redacted', (progress) =>
      redactBackup(backup, output, {
        redactor,
        async onSchemaWritten() {
          await printTable('DEFINITION NAME', redactor.definitions)
          await printTable('CAVEAT NAME', redactor.caveats)
          await printTable('RELATION NAME', redactor.relations)
          if (printIds) await print('OBJECT ID\tREDACTED ID')
        },
        async onBlockWritten(count) {
          if (idLines.length > 0) await progress.print(idLines.splice(0).join('\n'))
          progress.add(count)
        },
      }),
    )
  })
  logger.info({ file: output }, 'wrote the redacted backup')
  if (redactor.caveats.size > 0) logger.warn("caveats' expressions, parameters and stored contexts are not redacted")
}

async function printTable(heading: string, names: ReadonlyMap<string, string>): Promise<void> {
  if (names.size > 0)
    await print([`${heading}\tREDACTED NAME`, ...[...names].map((pair) => pair.join('\t')), ''].join('\n'))
}
