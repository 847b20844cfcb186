// Keeps a server running until SIGTERM or SIGINT, and then shuts it down gracefully.

import { setTimeout as sleep } from 'node:timers/promises'
import { MAX_TIMER_MS } from '../../model/duration.js'
import type { Logger } from '../../server/logger.js'
import type { RunningServer } from '../../server/net/listener-group.js'

const INITIAL_PARENT_PID = process.ppid

export interface ShutdownOptions {
  /**
   * How long the server goes on serving while it reports itself unhealthy, so that load balancers can drop it first.
   */
  readonly drainDelayMs?: number
  /** How long calls in progress then get to finish. */
  readonly graceMs: number
}

/** Resolves once SIGTERM or SIGINT has come and the server has drained. */
export async function runUntilSignal(
  server: RunningServer,
  { drainDelayMs = 0, graceMs }: ShutdownOptions,
  logger: Logger,
): Promise<void> {
  // The timer keeps the process alive, which timers and sockets that are only waiting to reconnect may not do. The
  // signal handlers stay installed after the first signal, because npm forwards a Ctrl-C that the terminal has already
  // delivered.
  const keepAlive = setInterval(() => {}, 2 ** 30)
  const signal = await new Promise<string>((resolve) => {
    process.on('SIGTERM', resolve)
    process.on('SIGINT', resolve)
    onNpmParentExit(() => resolve('parent exit'))
    logger.info('ready')
  })
  clearInterval(keepAlive)
  logger.info({ signal }, 'shutting down')
  server.announceShutdown?.()
  if (drainDelayMs > 0) await sleep(Math.min(drainDelayMs, MAX_TIMER_MS))
  await server.close(graceMs)
}

/**
 * `npm start` runs the server under a shell, which a signal kills without being passed on. So under `npm start`, the
 * exit of the parent process counts as a signal.
 */
function onNpmParentExit(stop: () => void): void {
  if (process.env.npm_package_name !== 'clovedb' || process.env.npm_lifecycle_event !== 'start') return
  setInterval(() => process.ppid !== INITIAL_PARENT_PID && stop(), 100).unref()
}
