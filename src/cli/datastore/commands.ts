// Registers `clove datastore` and its subcommands, which work on a datastore directly, without a server.

import { Argument, type Command } from 'commander'
import { addServerCommand } from '../command/server-command.js'
import { SERVER_COMMAND_FLAGS } from '../flags/logging.js'
import { DELETE_RELATIONSHIPS_FLAGS, MAINTENANCE_FLAGS } from './flags.js'

export function addDatastoreCommands(program: Command): void {
  const datastore = program.command('datastore').description('Look after a datastore, without a server')
  const maintenance = () => import('./maintenance.js')
  const gc = datastore.command('gc').description('Free history and expired relationships older than the window')
  addServerCommand(gc, MAINTENANCE_FLAGS, async () => (await maintenance()).runGc)

  const migrate = datastore.command('migrate').description('Create the datastore, or bring it to the current format')
  migrate.argument('[revision]', "`head`; the name of one of SpiceDB's migrations means the same")
  addServerCommand(migrate, MAINTENANCE_FLAGS, async () => (await maintenance()).runMigrate)

  const head = datastore.command('head').description('Print the name of the current format')
  addServerCommand(head, MAINTENANCE_FLAGS, async () => (await maintenance()).runHead)

  const repair = datastore.command('repair').description('Check that the datastore opens; Clove needs no repairs')
  repair.addArgument(new Argument('[operation]', "SpiceDB's repair").choices(['transaction-ids']))
  addServerCommand(repair, MAINTENANCE_FLAGS, async () => (await maintenance()).runRepair)

  const remove = datastore.command('delete-relationships').description('Delete the matches of a filter, in batches')
  addServerCommand(
    remove,
    { ...DELETE_RELATIONSHIPS_FLAGS, ...SERVER_COMMAND_FLAGS },
    async () => (await import('./delete-relationships.js')).runDeleteRelationships,
  )
}
