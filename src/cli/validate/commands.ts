import type { Command } from 'commander'
import { oneOf, SWITCH, wholeNumber } from '../flags/types.js'
import { flag } from '../flags/table.js'
import { PREFIX_FLAGS } from '../schema/commands.js'
import { addTool } from '../command/client-command.js'

const TYPES = oneOf(['zed', 'yaml'])
const TYPE = { ...TYPES, parse: (values: readonly string[]) => (values.at(-1) ? TYPES.parse(values) : undefined) }

export const VALIDATE_FLAGS = {
  'fail-on-warn': flag(SWITCH, 'false', 'Exit with 1 if there is a warning'),
  type: flag(TYPE, '', 'Read the files as bare schemas or as validation files, whatever their names'),
  'force-color': flag(SWITCH, 'false', 'Use colour even if the output is not a terminal'),
}

export const IMPORT_FLAGS = {
  schema: flag(SWITCH, 'true', 'Write the schema'),
  relationships: flag(SWITCH, 'true', 'Write the relationships'),
  ...PREFIX_FLAGS,
  'batch-size': flag(wholeNumber(1), '1000', 'Relationships in each write'),
  workers: flag(wholeNumber(1, 100), '1', 'Writes at a time'),
}

export function addValidateCommands(program: Command): void {
  const validate = program
    .command('validate')
    .description('Check schemas and validation files, with no server')
    .argument('<file-or-url...>')
  addTool(validate, VALIDATE_FLAGS, async () => (await import('./run.js')).runValidate)

  const load = program
    .command('import')
    .description('Write the schema and relationships of a validation file to a server')
    .argument('<file-or-url>')
  addTool(load, IMPORT_FLAGS, async () => (await import('./import.js')).runImport)
}
