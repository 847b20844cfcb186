// Registers `clove permission` and its subcommands.

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import { READ_FLAGS } from '../flags/read.js'
import { BULK_FLAGS, CHECK_FLAGS, LOOKUP_RESOURCES_FLAGS, QUERY_FLAGS } from './flags.js'

const RESOURCE = ['<resource>', 'type:id'] as const
const SUBJECT = ['<subject>', 'type:id[#relation]'] as const

export function addPermissionCommands(program: Command): void {
  const permission = program.command('permission').alias('perm').description('Ask who may do what')

  const check = permission.command('check').description('Ask whether a subject has a permission on a resource')
  check
    .argument(...RESOURCE)
    .argument('<permission>')
    .argument(...SUBJECT)
  addClientCommand(check, CHECK_FLAGS, async () => (await import('./check.js')).runCheck)

  const bulk = permission
    .command('bulk')
    .aliases(['check-bulk', 'bulk-check'])
    .description('Make several checks at once')
  bulk.argument('<checks...>', 'Each as resource#permission@subject, with any context as [name:{json}]')
  addClientCommand(bulk, BULK_FLAGS, async () => (await import('./check.js')).runBulk)

  const list = permission
    .command('list')
    .description('List every permission that a subject has on a resource (Clove only)')
  list.argument(...RESOURCE).argument(...SUBJECT)
  addClientCommand(list, QUERY_FLAGS, async () => (await import('./lookup.js')).runList)

  const expand = permission.command('expand').description('Show the tree of relations and subjects behind a permission')
  expand.argument('<permission>').argument(...RESOURCE)
  addClientCommand(expand, READ_FLAGS, async () => (await import('./expand.js')).runExpand)

  const resources = permission
    .command('lookup-resources')
    .alias('lookup')
    .description('List the resources on which a subject has a permission')
  resources.arguments('<type> <permission>').argument(...SUBJECT)
  addClientCommand(resources, LOOKUP_RESOURCES_FLAGS, async () => (await import('./lookup.js')).runLookupResources)

  const subjects = permission
    .command('lookup-subjects')
    .description('List the subjects that have a permission on a resource')
  subjects
    .argument(...RESOURCE)
    .argument('<permission>')
    .argument('<type>', 'type[#relation]')
  addClientCommand(subjects, QUERY_FLAGS, async () => (await import('./lookup.js')).runLookupSubjects)
}
