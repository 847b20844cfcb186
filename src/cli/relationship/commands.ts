import type { Command } from 'commander'
import { listOf, SWITCH, TEXT, wholeNumber } from '../flags/types.js'
import { flag } from '../flags/table.js'
import { JSON_FLAG, READ_FLAGS } from '../flags/read.js'
import { addTool } from '../command/client-command.js'

export const WRITE_FLAGS = {
  ...JSON_FLAG,
  caveat: flag(TEXT, '', 'The caveat of each relationship, as name or name:{json}'),
  'expiration-time': flag(TEXT, '', 'When each relationship expires, such as 2030-01-02T03:04:05Z'),
  'batch-size': { ...flag(wholeNumber(1), '100', 'How many lines of standard input to write at once'), short: 'b' },
}

export const PATTERN_FLAGS = { 'subject-filter': flag(TEXT, '', 'The subject, in place of the third argument') }

export const READ_RELATIONSHIPS_FLAGS = {
  ...READ_FLAGS,
  ...PATTERN_FLAGS,
  'page-limit': flag(wholeNumber(0), '100', 'How many to ask for in each call; 0 is all'),
  limit: flag(wholeNumber(0), '0', 'How many to print; 0 is all'),
  cursor: flag(TEXT, '', 'Go on from where an earlier run with the same arguments stopped'),
  'show-cursor': flag(SWITCH, 'false', 'End with the cursor of the last result'),
}

export const BULK_DELETE_FLAGS = {
  ...JSON_FLAG,
  ...PATTERN_FLAGS,
  'optional-limit': flag(wholeNumber(0), '1000', 'The most to delete in one transaction; 0 is no limit'),
  force: flag(SWITCH, 'false', 'If more match than the limit, delete them in several transactions'),
}

export const WATCH_FLAGS = {
  ...JSON_FLAG,
  object_types: flag(listOf('type'), '', 'Only these resource types'),
  revision: flag(TEXT, '', 'Start after this ZedToken, rather than now'),
  filter: flag(listOf('filter'), '', 'Only what matches type[:id][#relation][@type[:id][#relation]]'),
  timestamp: flag(SWITCH, 'false', 'Start each line with the time at which it came'),
}

const WRITES = [
  ['create', 'Add relationships, and fail if one exists'],
  ['touch', 'Add or replace relationships'],
  ['delete', 'Delete relationships'],
] as const

function withPattern(command: Command): Command {
  return command
    .argument('<resource>', 'type[:id]; an id that ends in % is a prefix')
    .argument('[relation]')
    .argument('[subject]', 'type[:id][#relation]')
}

export function addRelationshipCommands(program: Command): void {
  const relationship = program.command('relationship').description('Write, read and watch relationships')

  for (const [operation, description] of WRITES) {
    const command = relationship.command(operation).description(description)
    command.argument('[resource]', 'type:id; with no arguments, lines of all three are read from standard input')
    command.argument('[relation]').argument('[subject]', 'type:id[#relation]')
    if (operation === 'create') command.alias('write')
    addTool(command, WRITE_FLAGS, async () => (await import('./write.js')).runWrite.bind(undefined, operation))
  }

  const read = withPattern(relationship.command('read')).description('List the relationships that match')
  addTool(read, READ_RELATIONSHIPS_FLAGS, async () => (await import('./read.js')).runRead)

  const bulk = withPattern(relationship.command('bulk-delete')).description('Delete the relationships that match')
  addTool(bulk, BULK_DELETE_FLAGS, async () => (await import('./delete.js')).runBulkDelete)

  const object = relationship.command('delete-object').argument('<object>', 'type:id')
  object.description('Delete every relationship that names an object, atomically (Clove only)')
  addTool(object, JSON_FLAG, async () => (await import('./delete.js')).runDeleteObject)

  const watch = relationship.command('watch').description('Print changes as they happen')
  watch.argument('[types]', 'As --object_types').argument('[revision]', 'As --revision')
  addTool(watch, WATCH_FLAGS, async () => (await import('./watch.js')).runWatch)
}
