// `clove playground`: serves the files of the schema playground, which runs wholly in the browser, and opens it.

import { spawn } from 'node:child_process'
import type { Command } from 'commander'
import { createConsoleHandler } from '../server/console-files.js'
import { createLogger } from '../server/logger.js'
import { formatAddress } from '../server/net/address.js'
import { ListenerGroup } from '../server/net/listener-group.js'
import { runUntilSignal } from './command/signals.js'
import { collectVariables, declareFlags, flag } from './flags/table.js'
import { ADDRESS, SWITCH } from './flags/types.js'

const FLAGS = {
  listen: flag(ADDRESS, '127.0.0.1:8484', 'Where to serve the page'),
  open: flag(SWITCH, 'true', 'Open it in a browser, if this is a terminal'),
}
const BROWSER_OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer' }

export function addPlaygroundCommand(program: Command): void {
  const command = program.command('playground').description('Write and test a schema in the browser')
  const readFlags = declareFlags(command, FLAGS)
  command.action(async () => {
    const { listen: address, open } = readFlags(collectVariables([process.env], ['CLOVE_'])).values
    const [logger, serveFile] = [createLogger('info', 'auto'), createConsoleHandler('playground')]
    const { createWebListener } = await import('../server/net/web-listener.js')
    const running = new ListenerGroup(logger)
    await running.add('the playground', { address }, () =>
      createWebListener(
        ({ url = '' }, response) => serveFile(url.slice(1).split('?')[0], response) || response.writeHead(404).end(),
      ),
    )
    const [{ host, port }] = running.addresses.values()
    const url = `http://${formatAddress({ host: host ?? 'localhost', port })}/`
    console.log(`The playground is at ${url}`)
    // A failure to open a browser is ignored, because the address has been printed.
    if (open && process.stdout.isTTY)
      spawn(BROWSER_OPENERS[process.platform] ?? 'xdg-open', [url], { stdio: 'ignore', detached: true })
        .on('error', () => {})
        .unref()
    await runUntilSignal(running, { graceMs: 0 }, logger)
  })
}
