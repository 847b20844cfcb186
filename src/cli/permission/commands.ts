import type { Command } from 'commander'
import { listOf, repeated, SWITCH, TEXT, wholeNumber } from '../flags/types.js'
import { flag } from '../flags/table.js'
import { READ_FLAGS } from '../flags/read.js'
import { addTool } from '../command/client-command.js'

export const QUESTION_FLAGS = {
  ...READ_FLAGS,
  'caveat-context': flag(TEXT, '', "Values for caveats' parameters, as a JSON object"),
  assuming: flag(repeated('relationship'), '', 'Answer as if this relationship were stored; repeatable (Clove only)'),
}

export const BULK_FLAGS = {
  ...QUESTION_FLAGS,
  explain: flag(SWITCH, 'false', 'Show how the answer was reached'),
  schema: flag(SWITCH, 'false', 'Show the schema that was used'),
}

export const CHECK_FLAGS = {
  ...BULK_FLAGS,
  'error-on-no-permission': flag(SWITCH, 'false', 'Exit with 1 unless the answer is `true`'),
}

export const RESOURCES_FLAGS = {
  ...QUESTION_FLAGS,
  within: flag(TEXT, '', 'Only this object, as type:id, and what lies under it (Clove only)'),
  via: flag(listOf('relation'), '', "The relations that lead up to --within; by default those of the schema's arrows"),
  'page-limit': flag(wholeNumber(0), '0', 'How many to ask for in each call; 0 is all'),
  cursor: flag(TEXT, '', 'Go on from where an earlier run with the same arguments stopped'),
  'show-cursor': flag(SWITCH, 'true', 'End with the cursor of the last result'),
  debug: flag(SWITCH, 'false', 'If the lookup fails because of a cycle, name its members'),
}

const RESOURCE = ['<resource>', 'type:id'] as const
const SUBJECT = ['<subject>', 'type:id[#relation]'] as const

export function addPermissionCommands(program: Command): void {
  const permission = program.command('permission').alias('perm').description('Ask who may do what')

  const check = permission.command('check').description('Ask whether a subject has a permission on a resource')
  check
    .argument(...RESOURCE)
    .argument('<permission>')
    .argument(...SUBJECT)
  addTool(check, CHECK_FLAGS, async () => (await import('./check.js')).runCheck)

  const bulk = permission
    .command('bulk')
    .aliases(['check-bulk', 'bulk-check'])
    .description('Make several checks at once')
  bulk.argument('<checks...>', 'Each as resource#permission@subject, with any context as [name:{json}]')
  addTool(bulk, BULK_FLAGS, async () => (await import('./check.js')).runBulk)

  const list = permission
    .command('list')
    .description('List every permission that a subject has on a resource (Clove only)')
  list.argument(...RESOURCE).argument(...SUBJECT)
  addTool(list, QUESTION_FLAGS, async () => (await import('./lookup.js')).runList)

  const expand = permission.command('expand').description('Show the tree of relations and subjects behind a permission')
  expand.argument('<permission>').argument(...RESOURCE)
  addTool(expand, READ_FLAGS, async () => (await import('./expand.js')).runExpand)

  const resources = permission
    .command('lookup-resources')
    .alias('lookup')
    .description('List the resources on which a subject has a permission')
  resources.arguments('<type> <permission>').argument(...SUBJECT)
  addTool(resources, RESOURCES_FLAGS, async () => (await import('./lookup.js')).runLookupResources)

  const subjects = permission
    .command('lookup-subjects')
    .description('List the subjects that have a permission on a resource')
  subjects
    .argument(...RESOURCE)
    .argument('<permission>')
    .argument('<type>', 'type[#relation]')
  addTool(subjects, QUESTION_FLAGS, async () => (await import('./lookup.js')).runLookupSubjects)
}
