import { CloveError } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import { Remote } from '../../backup/operations/remote-server.js'
import { print } from '../terminal/output.js'
import type { Invocation } from '../command/client-command.js'
import { connectionOfEnd } from './connections.js'
import type { MIGRATE_FLAGS } from './flags.js'
import type { Lag } from '../../migrate/follow.js'
import { migrate } from '../../migrate/migrate.js'
import type { Verdict } from '../../migrate/verify.js'

const LOG_LAG_EVERY_MS = 5000
/** npm passes on a Ctrl-C that the terminal has already delivered. */
const SAME_SIGNAL_MS = 500

export async function runMigrate(invocation: Invocation<typeof MIGRATE_FLAGS>): Promise<void> {
  const { flags, logger } = invocation
  const { values } = flags
  const from = await connectionOfEnd(invocation, 'from')
  const to = await connectionOfEnd(invocation, 'to')
  const [source, target] = [new Remote(from), new Remote(to)]
  const lag = new LagDisplay(logger)
  let finishing = !values.follow
  const finish = (): void => {
    finishing = true
    lag.clear()
    logger.info('catching up with the source to finish; another signal stops at once')
  }
  try {
    const verdict = await migrate({
      source,
      target,
      logger,
      statePath: values['state-file'],
      verify: values.verify,
      pageLimit: values['page-limit'],
      finishing: () => finishing,
      onLag: (now) => lag.show(now),
      onCopied: () => values.follow && onFirstSignal(finish),
      onCaughtUp: () => lag.clear(),
    })
    await print(conclusionOf(verdict))
  } finally {
    lag.clear()
    source.close()
    target.close()
  }
}

function conclusionOf(verdict: Verdict | undefined): string {
  if (!verdict) return 'Caught up, but not verified.'
  const { relationships, differences, named } = verdict
  if (differences === 0) return `Verified: both servers hold the same schema and ${relationships} relationships.`
  const more = differences > named.length ? [`and ${differences - named.length} more`] : []
  const lines = ['the target differs from the source; has something else written to it?', ...named, ...more]
  throw new CloveError('precondition_failed', lines.join('\n  '))
}

function onFirstSignal(stop: () => void): void {
  let firstAt: number | undefined
  const handle = (): void => {
    if (firstAt === undefined) stop()
    firstAt ??= performance.now()
    if (performance.now() - firstAt > SAME_SIGNAL_MS) process.exit(1)
  }
  process.on('SIGINT', handle).on('SIGTERM', handle)
}

/** One line that is redrawn on a terminal, and elsewhere a log line now and then. */
class LagDisplay {
  private loggedAt = Number.NEGATIVE_INFINITY
  private drawn = false

  constructor(private readonly logger: Logger) {}

  show({ lagMs, changes }: Lag): void {
    if (process.stderr.isTTY) {
      const lag = lagMs === undefined ? 'catching up' : `at most ${(lagMs / 1000).toFixed(1)} s behind`
      process.stderr.write(`\r\x1b[K${changes.toLocaleString('en')} changes applied, ${lag}`)
      this.drawn = true
    } else if (performance.now() - this.loggedAt > LOG_LAG_EVERY_MS) {
      this.loggedAt = performance.now()
      if (lagMs === undefined) this.logger.info({ changes }, 'catching up')
      else this.logger.info({ changes, lagMs: Math.round(lagMs) }, 'lag')
    }
  }

  clear(): void {
    if (this.drawn) process.stderr.write('\r\x1b[K')
    this.drawn = false
  }
}
