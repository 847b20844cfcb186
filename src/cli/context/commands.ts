// Registers `clove context` and its subcommands, and the shortcut `clove use`. A context is a saved server with its
// token.

import type { Command } from 'commander'
import { addClientCommand } from '../command/client-command.js'
import { LIST_FLAGS } from './flags.js'

const load = (): Promise<typeof import('./run.js')> => import('./run.js')

export function addContextCommands(program: Command): void {
  const context = program.command('context').alias('ctx').description('Keep servers and their tokens under names')

  const set = context.command('set').description('Save a server, with the TLS flags given, and make it current')
  addClientCommand(set.arguments('<name> <endpoint> <token>'), {}, async () => (await load()).runSet)

  const list = context.command('list').alias('ls').description('List the contexts')
  addClientCommand(list, LIST_FLAGS, async () => (await load()).runList)

  for (const parent of [context, program]) {
    const use = parent.command('use').description('Make a context current, or show which one is')
    addClientCommand(use.arguments('[name]'), {}, async () => (await load()).runUse)
  }

  const remove = context.command('remove').alias('rm').description('Forget a context')
  addClientCommand(remove.arguments('<name>'), {}, async () => (await load()).runRemove)
}
