// Registers `clove serve` and `clove serve-testing`.

import type { Command } from 'commander'
import { addServerCommand } from '../command/server-command.js'
import { SERVE_FLAGS, SERVE_TESTING_FLAGS } from './flags.js'

export function addServeCommands(program: Command): void {
  const serve = program.command('serve').description('Serve a datastore')
  addServerCommand(serve, SERVE_FLAGS, async () => (await import('./run.js')).runServe)

  const testing = program.command('serve-testing').description('Give each bearer token its own datastore, in memory')
  addServerCommand(testing, SERVE_TESTING_FLAGS, async () => (await import('./testing.js')).runServeTesting)
}
