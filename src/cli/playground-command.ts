import { spawn } from 'node:child_process'
import type { Command } from 'commander'
import { formatAddress } from '../server/net/address.js'
import { consoleFiles } from '../server/console-files.js'
import { Listeners } from '../server/net/listener-group.js'
import { createLogger } from '../server/logger.js'
import { ADDRESS, SWITCH } from './flags/types.js'
import { declareFlags, flag, variablesIn } from './flags/table.js'
import { runUntilSignal } from './command/signals.js'

const FLAGS = {
  listen: flag(ADDRESS, '127.0.0.1:8484', 'Where to serve the page'),
  open: flag(SWITCH, 'true', 'Open it in a browser, if this is a terminal'),
}
const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer' }

export function addPlaygroundCommand(program: Command): void {
  const command = program.command('playground').description('Write and test a schema in the browser')
  const readFlags = declareFlags(command, FLAGS)
  command.action(async () => {
    const { listen: address, open } = readFlags(variablesIn([process.env], ['CLOVE_'])).values
    const [logger, serveFile] = [createLogger('info', 'auto'), consoleFiles('playground')]
    const { webListener } = await import('../server/net/web-listener.js')
    const running = new Listeners(logger)
    await running.add('the playground', { address }, () =>
      webListener(
        ({ url = '' }, response) => serveFile(url.slice(1).split('?')[0], response) || response.writeHead(404).end(),
      ),
    )
    const [{ host, port }] = running.addresses.values()
    const url = `http://${formatAddress({ host: host ?? 'localhost', port })}/`
    console.log(`The playground is at ${url}`)
    // Without a browser, the address above is enough.
    if (open && process.stdout.isTTY)
      spawn(OPENERS[process.platform] ?? 'xdg-open', [url], { stdio: 'ignore', detached: true })
        .on('error', () => {})
        .unref()
    await runUntilSignal(running, { graceMs: 0 }, logger)
  })
}
