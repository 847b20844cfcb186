import { isTransient } from '../client/remote/retry.js'
import type { WatchEvent } from '../engine/watch/watch-events.js'
import type { Remote } from '../backup/operations/remote-server.js'
import { changesAfter, Landmark } from './head-tracker.js'
import type { Replay } from './replayer.js'
import type { Journal } from './journal.js'

const TICK_MS = 100
const LANDMARK_EVERY_MS = 1000
const QUIET_WHILE_FOLLOWING_MS = 3000
/** An idle SpiceDB writes a heartbeat every 5 seconds, and its Watch may take another 5 to report it. */
export const QUIET_AT_END_MS = 12_000

export interface Lag {
  /** How long ago the source stood where the target is now known to be. Undefined before the first catching up. */
  readonly lagMs: number | undefined
  readonly changes: number
}

export interface Following {
  /** Once this is true, the follower catches up with the source's head and stops. */
  readonly finishing: () => boolean
  readonly onLag: (lag: Lag) => void
  /** How long without a change, and without a token to prove it, is taken to mean that none is left. */
  readonly quietMs?: number
}

export interface CaughtUp {
  /** The revision of the source that the target should now equal. */
  readonly revision: string
  /** False if that is only inferred from a quiet source. */
  readonly proven: boolean
}

interface Goal {
  readonly landmark: Landmark
  readonly setAt: number
  readonly final: boolean
}

export async function follow(source: Remote, replay: Replay, journal: Journal, options: Following): Promise<CaughtUp> {
  const { finishing, onLag } = options
  await replay.writeDueSchema()
  let changes = new Changes(source, replay.through)
  let goal: Goal | undefined
  let levelAt: number | undefined
  let busyAt = performance.now()
  // A large revision comes in parts, and only a checkpoint or the head's own token shows that it has ended.
  let atCheckpoint = false
  try {
    for (;;) {
      const due = levelAt === undefined || performance.now() - levelAt > LANDMARK_EVERY_MS
      if (finishing() ? !goal?.final : !goal && due) {
        goal?.landmark.close()
        goal = await goalNow(source, journal.state.revision, finishing())
        if (goal?.final) {
          // The old watch may still deliver a checkpoint from before the head was read, which would end the migration
          // too early. Every checkpoint of a new watch is produced after that read.
          changes.close()
          changes = new Changes(source, replay.through)
          atCheckpoint = false
        }
      }
      const events = passing(await changes.next(), goal)
      if (await replay.apply(events)) busyAt = performance.now()
      if (events.length > 0) atCheckpoint = events[events.length - 1].kind === 'checkpoint'

      const whole = atCheckpoint || journal.state.revision === goal?.landmark.head
      const proven = goal?.landmark.reached === true && (whole || !goal.final)
      const quietMs = options.quietMs ?? (goal?.final ? QUIET_AT_END_MS : QUIET_WHILE_FOLLOWING_MS)
      if (goal && (proven || performance.now() - Math.max(busyAt, goal.setAt) > quietMs)) {
        if (goal.final) await replay.flush()
        await journal.save()
        if (goal.final) return { revision: proven ? journal.state.revision : goal.landmark.head, proven }
        goal.landmark.close()
        levelAt = proven ? goal.setAt : performance.now()
        onLag({ lagMs: performance.now() - levelAt, changes: journal.state.changes })
        goal = undefined
      } else if (!goal ? due : performance.now() - goal.setAt > LANDMARK_EVERY_MS && busyAt > goal.setAt) {
        onLag({
          lagMs: levelAt === undefined ? undefined : performance.now() - levelAt,
          changes: journal.state.changes,
        })
      }
    }
  } finally {
    goal?.landmark.close()
    changes.close()
  }
}

/** Until it is time to finish, a source that is away is waited for. */
async function goalNow(source: Remote, followed: string, final: boolean): Promise<Goal | undefined> {
  const setAt = performance.now()
  try {
    return { landmark: new Landmark(source, (await source.head()).revision, followed), setAt, final }
  } catch (error) {
    if (final || !isTransient(error)) throw error
    return undefined
  }
}

/** Shows the events to the landmark, and leaves out those after the checkpoint at which to stop. */
function passing(events: readonly WatchEvent[], goal: Goal | undefined): readonly WatchEvent[] {
  if (!goal) return events
  for (const [index, { token, kind }] of events.entries()) {
    goal.landmark.pass(token)
    if (goal.final && goal.landmark.reached && kind === 'checkpoint') return events.slice(0, index + 1)
  }
  return events
}

/** A watch that can be waited on for one tick at a time. */
class Changes {
  private pending: Promise<IteratorResult<WatchEvent[], undefined>> | undefined
  private arrived = false
  private wake = (): void => {}
  private readonly watching = new AbortController()
  private readonly watch: AsyncGenerator<WatchEvent[], undefined>

  constructor(source: Remote, after: string) {
    this.watch = changesAfter(source, after, this.watching.signal)
  }

  close(): void {
    this.watching.abort()
  }

  async next(): Promise<readonly WatchEvent[]> {
    const pending = this.pending ?? this.ask()
    if (!this.arrived) {
      let timer: NodeJS.Timeout | undefined
      await new Promise<void>((resolve) => {
        this.wake = resolve
        timer = setTimeout(resolve, TICK_MS)
      })
      clearTimeout(timer)
    }
    this.pending = this.arrived ? undefined : pending
    return this.arrived ? ((await pending).value ?? []) : []
  }

  private ask(): Promise<IteratorResult<WatchEvent[], undefined>> {
    const arrive = (): void => {
      this.arrived = true
      this.wake()
    }
    this.arrived = false
    const pending = this.watch.next()
    pending.then(arrive, arrive)
    return pending
  }
}
