// `clove migrate`: runs the live migration of src/migrate, shows its lag, and prints the result of the verification.
// With `--follow`, the first signal after the copy makes it finish, and a second one stops it at once.

import { RemoteServer } from '../../backup/operations/remote-server.js'
import type { Lag } from '../../migrate/follow.js'
import { migrate } from '../../migrate/migrate.js'
import type { VerifyResult } from '../../migrate/verify.js'
import { CloveError } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import type { Invocation } from '../command/client-command.js'
import { print } from '../terminal/output.js'
import { withProgress } from '../terminal/progress-line.js'
import { resolveSideConnection } from './connections.js'
import type { MIGRATE_FLAGS } from './flags.js'

const LOG_LAG_EVERY_MS = 5000
/** npm forwards a Ctrl-C that the terminal has already delivered, so signals this close together count as one. */
const DUPLICATE_SIGNAL_MS = 500

export async function runMigrate(invocation: Invocation<typeof MIGRATE_FLAGS>): Promise<void> {
  const { flags, logger } = invocation
  const { values } = flags
  const from = await resolveSideConnection(invocation, 'from')
  const to = await resolveSideConnection(invocation, 'to')
  const [source, target] = [new RemoteServer(from), new RemoteServer(to)]
  const lag = new LagDisplay(logger)
  let shouldFinish = !values.follow
  const finish = (): void => {
    shouldFinish = true
    lag.clear()
    logger.info('catching up with the source to finish; another signal stops at once')
  }
  try {
    const result = await migrate({
      source,
      target,
      logger,
      withProgress,
      statePath: values['state-file'],
      verify: values.verify,
      pageLimit: values['page-limit'],
      shouldFinish: () => shouldFinish,
      onLag: (now) => lag.show(now),
      onCopied: () => values.follow && onFirstSignal(finish),
      onCaughtUp: () => lag.clear(),
    })
    await print(formatConclusion(result))
  } finally {
    lag.clear()
    source.close()
    target.close()
  }
}

function formatConclusion(result: VerifyResult | undefined): string {
  if (!result) return 'Caught up, but not verified.'
  const { relationships, differences, examples } = result
  if (differences === 0) return `Verified: both servers hold the same schema and ${relationships} relationships.`
  const more = differences > examples.length ? [`and ${differences - examples.length} more`] : []
  const lines = ['the target differs from the source; has something else written to it?', ...examples, ...more]
  throw new CloveError('precondition_failed', lines.join('\n  '))
}

function onFirstSignal(stop: () => void): void {
  let firstAt: number | undefined
  const handle = (): void => {
    if (firstAt === undefined) stop()
    firstAt ??= performance.now()
    if (performance.now() - firstAt > DUPLICATE_SIGNAL_MS) process.exit(1)
  }
  process.on('SIGINT', handle).on('SIGTERM', handle)
}

/** Shows the lag: on a terminal as one line that is redrawn, and elsewhere as a log line at most every 5 seconds. */
class LagDisplay {
  private loggedAt = Number.NEGATIVE_INFINITY
  private isDrawn = false

  constructor(private readonly logger: Logger) {}

  show({ lagMs, changes }: Lag): void {
    if (process.stderr.isTTY) {
      const lag = lagMs === undefined ? 'catching up' : `at most ${(lagMs / 1000).toFixed(1)} s behind`
      process.stderr.write(`\r\x1b[K${changes.toLocaleString('en')} changes applied, ${lag}`)
      this.isDrawn = true
    } else if (performance.now() - this.loggedAt > LOG_LAG_EVERY_MS) {
      this.loggedAt = performance.now()
      if (lagMs === undefined) this.logger.info({ changes }, 'catching up')
      else this.logger.info({ changes, lagMs: Math.round(lagMs) }, 'lag')
    }
  }

  clear(): void {
    if (this.isDrawn) process.stderr.write('\r\x1b[K')
    this.isDrawn = false
  }
}
