// Registers `clove relationship` and its subcommands.

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import { JSON_FLAG } from '../flags/read.js'
import { BULK_DELETE_FLAGS, READ_RELATIONSHIPS_FLAGS, WATCH_FLAGS, WRITE_FLAGS } from './flags.js'

const WRITE_COMMANDS = [
  ['create', 'Add relationships, and fail if one exists'],
  ['touch', 'Add or replace relationships'],
  ['delete', 'Delete relationships'],
] as const

function withFilterArguments(command: Command): Command {
  return command
    .argument('<resource>', 'type[:id]; an id that ends in % is a prefix')
    .argument('[relation]')
    .argument('[subject]', 'type[:id][#relation]')
}

export function addRelationshipCommands(program: Command): void {
  const relationship = program.command('relationship').description('Write, read and watch relationships')

  for (const [operation, description] of WRITE_COMMANDS) {
    const command = relationship.command(operation).description(description)
    command.argument('[resource]', 'type:id; with no arguments, lines of all three are read from standard input')
    command.argument('[relation]').argument('[subject]', 'type:id[#relation]')
    if (operation === 'create') command.alias('write')
    addClientCommand(command, WRITE_FLAGS, async () => (await import('./write.js')).runWrite.bind(undefined, operation))
  }

  const read = withFilterArguments(relationship.command('read')).description('List the relationships that match')
  addClientCommand(read, READ_RELATIONSHIPS_FLAGS, async () => (await import('./read.js')).runRead)

  const bulk = withFilterArguments(relationship.command('bulk-delete')).description(
    'Delete the relationships that match',
  )
  addClientCommand(bulk, BULK_DELETE_FLAGS, async () => (await import('./delete.js')).runBulkDelete)

  const object = relationship.command('delete-object').argument('<object>', 'type:id')
  object.description('Delete every relationship that names an object, atomically (Clove only)')
  addClientCommand(object, JSON_FLAG, async () => (await import('./delete.js')).runDeleteObject)

  const watch = relationship.command('watch').description('Print changes as they happen')
  watch.argument('[types]', 'As --object_types').argument('[revision]', 'As --revision')
  addClientCommand(watch, WATCH_FLAGS, async () => (await import('./watch.js')).runWatch)
}
