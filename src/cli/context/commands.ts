import type { Command } from 'commander'
import { SWITCH } from '../flags/types.js'
import { flag } from '../flags/table.js'
import { addTool } from '../command/client-command.js'

export const LIST_FLAGS = { 'reveal-tokens': flag(SWITCH, 'false', 'Show the tokens whole') }

const load = (): Promise<typeof import('./run.js')> => import('./run.js')

export function addContextCommands(program: Command): void {
  const context = program.command('context').alias('ctx').description('Keep servers and their tokens under names')

  const set = context.command('set').description('Save a server, with the TLS flags given, and make it current')
  addTool(set.arguments('<name> <endpoint> <token>'), {}, async () => (await load()).runSet)

  const list = context.command('list').alias('ls').description('List the contexts')
  addTool(list, LIST_FLAGS, async () => (await load()).runList)

  for (const parent of [context, program]) {
    const use = parent.command('use').description('Make a context current, or show which one is')
    addTool(use.arguments('[name]'), {}, async () => (await load()).runUse)
  }

  const remove = context.command('remove').alias('rm').description('Forget a context')
  addTool(remove.arguments('<name>'), {}, async () => (await load()).runRemove)
}
