import { randomUUID } from 'node:crypto'
import { type Clove, CloveError } from '../../../client/index.js'
import { type ErrorCode, hasCode, messageOf } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import type { Cluster } from '../cluster.js'
import { type Reply, StatusError } from '../status.js'
import { Claims } from './claims.js'
import { Delivery, type Insist, pause } from './delivery.js'
import { deltasOf, exactly, readNow, subjectsOfPlan, textOf } from './delta.js'
import type { Entry, Journal } from './journal.js'
import { Markers } from './markers.js'
import type { Plan } from './plan.js'

const CALLER_WAITS_MS = 30_000
const MOST_UNDER_WAY = 1000
const OF_CONFLICT: readonly ErrorCode[] = ['precondition_failed', 'already_exists']

export interface Parts {
  readonly db: Clove
  readonly cluster: Pick<Cluster, 'send'>
  readonly journal: Journal
  readonly logger: Logger
}

function conflictOf(error: unknown): unknown {
  if (!hasCode(error, ...OF_CONFLICT)) return error
  return new StatusError(409, 'the relationships of the object do not allow this, or are being changed', error.message)
}

/** Changes relationships and the cluster together. Whatever fails, both changes end up made, or neither. */
export class DualWriter {
  /** By the object's path. */
  private readonly underWay = new Map<string, Promise<unknown>>()
  private readonly claims = new Claims()
  private readonly stopping = new AbortController()

  /** Takes up what the journal holds. */
  constructor(private readonly parts: Parts) {
    for (const entry of parts.journal.entries()) {
      parts.logger.info({ id: entry.id, path: entry.plan.objectPath }, 'resuming a dual write')
      const { touch = [], delete: removed = [] } = entry.prepared?.undo ?? {}
      const claimed = this.claims.take([...touch, ...removed].map(textOf))
      this.track(
        entry,
        claimed.then((free) => this.settle(entry, true).finally(free)),
      )
    }
  }

  get pending(): number {
    return this.underWay.size
  }

  /** If this takes too long, the caller gets 504 and the write goes on. */
  async write(plan: Plan): Promise<Reply> {
    if (this.underWay.has(plan.objectPath)) throw new StatusError(409, 'another change of the object is under way')
    if (this.underWay.size >= MOST_UNDER_WAY) throw new StatusError(502, 'too many writes are unfinished')
    const entry = { id: randomUUID(), plan }
    const done = this.run(entry)
    this.track(entry, done)
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(
        reject,
        CALLER_WAITS_MS,
        new StatusError(504, 'the write has not ended yet; it will be finished or undone'),
      )
    })
    return Promise.race([done, late]).finally(() => clearTimeout(timer))
  }

  /** For a dry run, which must not get past a precondition that the real request would fail. */
  async rehearse({ preconditions, wanted }: Plan): Promise<void> {
    for (const each of [...preconditions, ...wanted.create.map((created) => ({ mustNotMatch: exactly(created) }))]) {
      const found = await readNow(this.parts.db, 'mustMatch' in each ? each.mustMatch : each.mustNotMatch)
      if (found.length > 0 !== 'mustMatch' in each)
        throw conflictOf(new CloveError('precondition_failed', 'in a dry run'))
    }
  }

  /** What is unfinished stays in the journal. */
  async close(): Promise<void> {
    this.stopping.abort()
    await Promise.all(this.underWay.values())
  }

  private track({ plan }: Entry, work: Promise<unknown>): void {
    this.underWay.set(
      plan.objectPath,
      work.catch(() => {}).then(() => this.underWay.delete(plan.objectPath)),
    )
  }

  private async run({ id, plan }: Entry): Promise<Reply> {
    const { db, cluster, journal } = this.parts
    const markers = new Markers(db, id, plan)
    let entry: Entry = { id, plan }
    let free = (): void => {}
    journal.save(entry)
    try {
      await markers.open()
      const before = await new Delivery(cluster, id, plan, this.stopping.signal).before()
      // Found out first, or the caller would have rights to someone else's object until the rollback.
      if (before && plan.verb === 'create' && !plan.subresource)
        throw new StatusError(409, 'the object already exists', undefined, 'AlreadyExists')
      const changes = await subjectsOfPlan(db, plan)
      free = await this.claims.take([...changes.keys()])
      const { apply, undo } = await deltasOf(db, changes.values())
      entry = { id, plan, prepared: { undo, before } }
      journal.save(entry)
      await markers.apply(apply)
    } catch (error) {
      // A write that failed may still have been made, and then the workflow goes on.
      const reply = await this.settle(entry, false).finally(free)
      if (reply) return reply
      throw conflictOf(error)
    }
    return this.finish(entry, false).finally(free)
  }

  /** Ends a workflow whose state is unknown. Undefined if it had changed nothing. */
  private async settle(entry: Entry, mayHaveSent: boolean): Promise<Reply | undefined> {
    const markers = new Markers(this.parts.db, entry.id, entry.plan)
    if (!(await this.insisting(entry)(() => markers.abandon()))) return this.finish(entry, mayHaveSent)
    this.parts.journal.remove(entry.id)
    return undefined
  }

  /** Ends a workflow whose relationships have been changed. */
  private async finish(entry: Entry, mayHaveSent: boolean): Promise<Reply> {
    const { id, plan, prepared: { undo, before } = { undo: { touch: [], delete: [] }, before: null } } = entry
    const { db, cluster, journal } = this.parts
    const [markers, insist] = [new Markers(db, id, plan), this.insisting(entry)]
    const { happened, reply } = await new Delivery(cluster, id, plan, this.stopping.signal).deliver(
      before,
      mayHaveSent,
      insist,
    )
    await insist(() => (happened ? markers.commit() : markers.rollBack(undo)))
    journal.remove(id)
    return reply
  }

  private insisting({ id, plan }: Entry): Insist {
    const { signal } = this.stopping
    return async (work) => {
      for (let attempt = 0; ; attempt++) {
        try {
          return await work()
        } catch (error) {
          signal.throwIfAborted()
          const cause = error instanceof StatusError ? error.why : messageOf(error)
          this.parts.logger.warn({ id, path: plan.objectPath, cause }, 'a dual write is held up; trying again')
          await pause(attempt, signal)
        }
      }
    }
  }
}
