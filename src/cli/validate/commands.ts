// Registers `clove validate` and `clove import`, the two commands that take a validation file.

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import { IMPORT_FLAGS, VALIDATE_FLAGS } from './flags.js'

export function addValidateCommands(program: Command): void {
  const validate = program
    .command('validate')
    .description('Check schemas and validation files, with no server')
    .argument('<file-or-url...>')
  addClientCommand(validate, VALIDATE_FLAGS, async () => (await import('./run.js')).runValidate)

  const importCommand = program
    .command('import')
    .description('Write the schema and relationships of a validation file to a server')
    .argument('<file-or-url>')
  addClientCommand(importCommand, IMPORT_FLAGS, async () => (await import('./import.js')).runImport)
}
