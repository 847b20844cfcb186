// Registers `clove sync`.

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import { SYNC_FLAGS } from './flags.js'

export function addSyncCommand(program: Command): void {
  const command = program.command('sync').description("Make relationships match an application's SQL database")
  addClientCommand(command, SYNC_FLAGS, async () => (await import('./run.js')).runSync)
}
