// Steps 3 and 4 of a migration (see migrate.ts): the loop that feeds the source's watch to the `Replayer`, measures the
// lag, and decides when the target has caught up.
//
// The target has caught up when a `HeadTracker` proves that the replay has reached the source's head, and the last
// revision has arrived whole. Without that proof, the loop settles for a source that has sent no change for a while.

import type { RemoteServer } from '../backup/operations/remote-server.js'
import { isTransient } from '../client/remote/retry.js'
import type { WatchEvent } from '../engine/watch/watch-events.js'
import { HeadTracker } from './head-tracker.js'
import type { Journal } from './journal.js'
import type { Replayer } from './replayer.js'
import { watchChanges } from './watch-changes.js'

const TICK_MS = 100
const CATCH_UP_INTERVAL_MS = 1000
const QUIET_WHILE_FOLLOWING_MS = 3000
/** An idle SpiceDB writes a heartbeat every 5 seconds, and its Watch may take another 5 to report it. */
export const QUIET_AT_END_MS = 12_000

export interface Lag {
  /** How long ago the source was in the state that the target is known to have. Undefined before the first catch-up. */
  readonly lagMs: number | undefined
  readonly changes: number
}

export interface FollowOptions {
  /** Once this is true, the replay catches up with the source's head and stops. */
  readonly shouldFinish: () => boolean
  readonly onLag: (lag: Lag) => void
  /** If no token proves a catch-up, this long without a change is taken to mean that no change is left. */
  readonly quietMs?: number
}

export interface FollowResult {
  /** The revision of the source that the target should now equal. */
  readonly revision: string
  /** False if the catch-up is only inferred from a quiet source. */
  readonly isProven: boolean
}

/**
 * One attempt to reach the head that the source had at `startedAt`. The final one ends the loop; the others measure the
 * lag.
 */
interface CatchUp {
  readonly tracker: HeadTracker
  readonly startedAt: number
  readonly isFinal: boolean
}

/** Replays the source's changes until `shouldFinish` is true and the target has caught up. */
export async function followSource(
  source: RemoteServer,
  replayer: Replayer,
  journal: Journal,
  options: FollowOptions,
): Promise<FollowResult> {
  const { shouldFinish, onLag } = options
  await replayer.writeDueSchema()
  let watch = new PolledWatch(source, replayer.lastToken)
  let catchUp: CatchUp | undefined
  let caughtUpAt: number | undefined
  let lastChangeAt = performance.now()
  // A large revision arrives in several messages. Only a checkpoint, or the head's own token, shows that it has ended.
  let isAtCheckpoint = false
  try {
    for (;;) {
      const isCatchUpDue = caughtUpAt === undefined || performance.now() - caughtUpAt > CATCH_UP_INTERVAL_MS
      const needsNewCatchUp = shouldFinish() ? !catchUp?.isFinal : !catchUp && isCatchUpDue
      if (needsNewCatchUp) {
        catchUp?.tracker.close()
        catchUp = await startCatchUp(source, journal.state.revision, shouldFinish())
        if (catchUp?.isFinal) {
          // The old watch may still deliver a checkpoint from before the head was read, which would end the migration
          // too early. Every checkpoint of a new watch is produced after that read.
          watch.close()
          watch = new PolledWatch(source, replayer.lastToken)
          isAtCheckpoint = false
        }
      }
      const events = trackEvents(await watch.next(), catchUp)
      if (await replayer.apply(events)) lastChangeAt = performance.now()
      if (events.length > 0) isAtCheckpoint = events[events.length - 1].kind === 'checkpoint'

      const isRevisionComplete = isAtCheckpoint || journal.state.revision === catchUp?.tracker.head
      const isProven = catchUp?.tracker.isReached === true && (isRevisionComplete || !catchUp.isFinal)
      const quietMs = options.quietMs ?? (catchUp?.isFinal ? QUIET_AT_END_MS : QUIET_WHILE_FOLLOWING_MS)
      const isQuiet = catchUp && performance.now() - Math.max(lastChangeAt, catchUp.startedAt) > quietMs
      if (catchUp && (isProven || isQuiet)) {
        if (catchUp.isFinal) await replayer.flush()
        await journal.save()
        if (catchUp.isFinal) return { revision: isProven ? journal.state.revision : catchUp.tracker.head, isProven }
        catchUp.tracker.close()
        caughtUpAt = isProven ? catchUp.startedAt : performance.now()
        onLag({ lagMs: performance.now() - caughtUpAt, changes: journal.state.changes })
        catchUp = undefined
      } else if (catchUp ? isSlowCatchUp(catchUp, lastChangeAt) : isCatchUpDue) {
        onLag({
          lagMs: caughtUpAt === undefined ? undefined : performance.now() - caughtUpAt,
          changes: journal.state.changes,
        })
      }
    }
  } finally {
    catchUp?.tracker.close()
    watch.close()
  }
}

/** Returns true if changes have come during a catch-up that is taking long. The lag is then reported meanwhile. */
function isSlowCatchUp({ startedAt }: CatchUp, lastChangeAt: number): boolean {
  return performance.now() - startedAt > CATCH_UP_INTERVAL_MS && lastChangeAt > startedAt
}

/** Returns undefined if the source is unreachable, so that the loop waits for it. The final catch-up throws instead. */
async function startCatchUp(source: RemoteServer, replayToken: string, isFinal: boolean): Promise<CatchUp | undefined> {
  const startedAt = performance.now()
  try {
    return { tracker: new HeadTracker(source, (await source.head()).revision, replayToken), startedAt, isFinal }
  } catch (error) {
    if (isFinal || !isTransient(error)) throw error
    return undefined
  }
}

/**
 * Passes each event's token to the head tracker. In the final catch-up, drops the events after the checkpoint at which
 * the replay stops.
 */
function trackEvents(events: readonly WatchEvent[], catchUp: CatchUp | undefined): readonly WatchEvent[] {
  if (!catchUp) return events
  for (const [index, { token, kind }] of events.entries()) {
    catchUp.tracker.recordReplayToken(token)
    if (catchUp.isFinal && catchUp.tracker.isReached && kind === 'checkpoint') return events.slice(0, index + 1)
  }
  return events
}

/**
 * A watch whose `next` returns no events if none arrive within a tick, so that the loop can check its timers. Events
 * that arrive later are returned by a later call.
 */
class PolledWatch {
  private pending: Promise<IteratorResult<WatchEvent[], undefined>> | undefined
  private hasArrived = false
  private wake = (): void => {}
  private readonly watching = new AbortController()
  private readonly watch: AsyncGenerator<WatchEvent[], undefined>

  constructor(source: RemoteServer, after: string) {
    this.watch = watchChanges(source, after, this.watching.signal)
  }

  close(): void {
    this.watching.abort()
  }

  async next(): Promise<readonly WatchEvent[]> {
    const pending = this.pending ?? this.requestNext()
    if (!this.hasArrived) {
      let timer: NodeJS.Timeout | undefined
      await new Promise<void>((resolve) => {
        this.wake = resolve
        timer = setTimeout(resolve, TICK_MS)
      })
      clearTimeout(timer)
    }
    this.pending = this.hasArrived ? undefined : pending
    return this.hasArrived ? ((await pending).value ?? []) : []
  }

  private requestNext(): Promise<IteratorResult<WatchEvent[], undefined>> {
    const arrive = (): void => {
      this.hasArrived = true
      this.wake()
    }
    this.hasArrived = false
    const pending = this.watch.next()
    pending.then(arrive, arrive)
    return pending
  }
}
