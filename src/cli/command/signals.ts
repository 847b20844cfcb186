import { setTimeout as sleep } from 'node:timers/promises'
import type { RunningServer } from '../../server/net/listener-group.js'
import type { Logger } from '../../server/logger.js'

const FIRST_PARENT = process.ppid

export interface Shutdown {
  /** How long the server only reports itself unhealthy, so that load balancers can turn away from it first. */
  readonly drainDelayMs?: number
  /** How long calls in progress then get to finish. */
  readonly graceMs: number
}

/** Resolves once SIGTERM or SIGINT has come and the server has drained. */
export async function runUntilSignal(
  server: RunningServer,
  { drainDelayMs = 0, graceMs }: Shutdown,
  logger: Logger,
): Promise<void> {
  // The handlers stay, as npm passes on a Ctrl-C that the terminal has already delivered.
  // Timers and sockets that are only waiting to reconnect may not keep the process alive.
  const keepAlive = setInterval(() => {}, 2 ** 30)
  const signal = await new Promise<string>((resolve) => {
    process.on('SIGTERM', resolve)
    process.on('SIGINT', resolve)
    onLosingNpm(() => resolve('parent exit'))
    logger.info('ready')
  })
  clearInterval(keepAlive)
  logger.info({ signal }, 'shutting down')
  server.announceShutdown?.()
  if (drainDelayMs > 0) await sleep(Math.min(drainDelayMs, 2 ** 31 - 1))
  await server.close(graceMs)
}

/** `npm start` runs the server under a shell, which dies of a signal instead of passing it on. */
function onLosingNpm(stop: () => void): void {
  if (process.env.npm_package_name !== 'clovedb' || process.env.npm_lifecycle_event !== 'start') return
  setInterval(() => process.ppid !== FIRST_PARENT && stop(), 100).unref()
}
