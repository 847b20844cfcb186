import type { Command } from 'commander'
import { addTool } from '../command/client-command.js'
import { MIGRATE_FLAGS } from './flags.js'

export function addMigrateCommands(program: Command): void {
  const migrate = program.command('migrate').description('Move a live SpiceDB or Clove to another server')
  addTool(migrate, MIGRATE_FLAGS, async () => (await import('./run.js')).runMigrate)
}
