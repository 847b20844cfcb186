// Registers `clove migrate`, the live migration between two servers. (`clove datastore migrate` is in ../datastore.)

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import { MIGRATE_FLAGS } from './flags.js'

export function addMigrateCommand(program: Command): void {
  const migrate = program.command('migrate').description('Move a live SpiceDB or Clove to another server')
  addClientCommand(migrate, MIGRATE_FLAGS, async () => (await import('./run.js')).runMigrate)
}
