// Changes relationships and the cluster together.
import { randomUUID } from 'node:crypto'
import { type Clove, CloveError } from '../../../client/index.js'
import { hasCode } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { backOff } from '../backoff.js'
import { KeyedMutex } from '../keyed-mutex.js'
import type { Lifetimes } from '../lifetime/object-lifetimes.js'
import { isDeletion } from '../lifetime/ownership.js'
import type { Sender } from '../cluster-reads.js'
import { ClusterError, causeOf, jsonReply, type Reply, StatusError } from '../status.js'
import { type Before, Delivery, type Retry } from './cluster-write.js'
import { changesOf, deltasOf, exactly, readNow, textOf } from './delta.js'
import type { Entry, Journal } from './journal.js'
import { Markers } from './markers.js'
import { isCreation, type Plan } from './write-plan.js'

const CALLER_WAITS_MS = 30_000
const MAX_UNFINISHED = 1000
/** With the pauses between them, about three seconds. */
const LOCK_RETRIES = 5
/** The outcome of a plan that has no request to send. */
const NOTHING_SENT = { happened: true, reply: jsonReply(200, {}), uid: undefined }

export interface Parts {
  readonly db: Clove
  readonly cluster: Sender
  readonly journal: Journal
  readonly logger: Pick<Logger, 'info' | 'warn'>
  readonly lifetimes?: Pick<Lifetimes, 'trackerOf' | 'remover'>
}

/** The object was created, replaced or deleted after the request was judged, so the request has to be judged again. */
export class ObjectChanged extends StatusError {
  constructor() {
    super(409, 'the object has changed meanwhile; try again')
  }
}

function conflictOf(error: unknown): unknown {
  if (!hasCode(error, 'precondition_failed', 'already_exists')) return error
  return new StatusError(409, 'the relationships of the object do not allow this, or are being changed', error.message)
}

/**
 * Writes the relationships, then sends the request, and undoes the first if the second fails. Each write is in the journal
 * from before its first step until after its last, so that after a crash it is finished or undone at the next start.
 */
export class DualWriter {
  private readonly unfinished = new Set<Promise<unknown>>()
  /** Writes of one object take turns. */
  private readonly objects = new KeyedMutex()
  /** So do writes of one relationship, or undoing one could undo part of another. */
  private readonly relationships = new KeyedMutex()
  private readonly stopping = new AbortController()

  /** Takes up what the journal holds. */
  constructor(private readonly parts: Parts) {
    for (const entry of parts.journal.entries()) {
      parts.logger.info({ id: entry.id, path: entry.plan.objectPath }, 'resuming a dual write')
      const { touch = [], delete: removed = [] } = entry.prepared?.undo ?? {}
      const acquired = this.relationships.acquire([...touch, ...removed].map(textOf))
      void this.track(entry.plan, async () => {
        const ended = await acquired.then((release) => this.settle(entry, true).finally(release))
        // The cluster has made this object already, so it still needs its relationships.
        return ended ?? (entry.plan.request ? undefined : this.run(entry.plan))
      })
    }
  }

  get pending(): number {
    return this.unfinished.size
  }

  /** If this takes too long, the caller gets 504. A write that has begun then goes on, and one that is waiting is dropped. */
  async write(plan: Plan): Promise<Reply> {
    if (this.unfinished.size >= MAX_UNFINISHED) throw new StatusError(502, 'too many writes are unfinished')
    let [isLate, timer] = [false, undefined as NodeJS.Timeout | undefined]
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        isLate = true
        reject(new StatusError(504, 'the write has not ended yet; it will be finished or undone'))
      }, CALLER_WAITS_MS)
    })
    const done = this.track(plan, () => (isLate ? late : this.run(plan)))
    return Promise.race([done, late]).finally(() => clearTimeout(timer))
  }

  /** For a dry run, which must not get past a precondition that the real request would fail. */
  async rehearse({ preconditions, wanted, deleteFilters }: Plan): Promise<void> {
    const { db } = this.parts
    const changes = [...(await changesOf(db, wanted, deleteFilters)).values()]
    const absences = changes.flatMap(([operation, each]) =>
      operation === 'create' ? { mustNotMatch: exactly(each) } : [],
    )
    for (const each of [...preconditions, ...absences]) {
      const found = await readNow(db, 'mustMatch' in each ? each.mustMatch : each.mustNotMatch)
      const [isFound, isWanted] = [found.length > 0, 'mustMatch' in each]
      if (isFound !== isWanted) throw conflictOf(new CloveError('precondition_failed', 'in a dry run'))
    }
  }

  /** What is unfinished stays in the journal. */
  async close(): Promise<void> {
    this.stopping.abort()
    await Promise.all(this.unfinished)
  }

  private track<T>({ objectPath }: Plan, work: () => Promise<T>): Promise<T> {
    const done = this.objects.runExclusive(objectPath, work)
    const ended: Promise<unknown> = done.catch(() => {}).then(() => this.unfinished.delete(ended))
    this.unfinished.add(ended)
    return done
  }

  private async run(plan: Plan): Promise<Reply> {
    const { db, cluster, journal } = this.parts
    const { signal } = this.stopping
    signal.throwIfAborted()
    let entry: Entry = { id: randomUUID(), plan }
    const [markers, delivery] = [new Markers(db, entry.id, plan), new Delivery(cluster, plan, signal)]
    let release = (): void => {}
    journal.save(entry)
    try {
      for (let attempt = 0; !(await markers.open()); attempt++) {
        if (attempt === LOCK_RETRIES) throw new StatusError(409, 'another change of the object is under way')
        await backOff(attempt, signal)
      }
      const before = await delivery.before()
      await this.requireAsJudged(plan, before, delivery)
      const changes = await changesOf(db, plan.wanted, plan.deleteFilters)
      release = await this.relationships.acquire([...changes.keys()])
      const { apply, undo } = await deltasOf(db, changes.values())
      entry = { ...entry, prepared: { undo, before, sentAt: delivery.sentAt } }
      journal.save(entry)
      await markers.apply(apply)
    } catch (error) {
      // A write that failed may still have been made, and then the workflow goes on.
      const reply = await this.settle(entry, false).finally(release)
      if (reply) return reply
      throw conflictOf(error)
    }
    return this.finish(entry, false).finally(release)
  }

  /** Throws unless the object is the one that was judged. Then removes what an earlier one of its name has left. */
  private async requireAsJudged(plan: Plan, before: Before | null, delivery: Delivery): Promise<void> {
    const { request, owner, uid } = plan
    // Found out first, or the caller would have rights to someone else's object until the rollback.
    if (before && isCreation(plan) && request?.method === 'POST')
      throw new ClusterError(await delivery.refusalOfDuplicate(request))
    if (uid !== undefined && uid !== (before?.uid ?? '')) throw new ObjectChanged()
    if (owner) await this.parts.lifetimes?.trackerOf(owner.ref)?.reconcile(owner.ref, uid)
  }

  /** Ends a workflow whose state is unknown. Undefined if it had changed nothing. */
  private async settle(entry: Entry, mayHaveBeenSent: boolean): Promise<Reply | undefined> {
    const markers = new Markers(this.parts.db, entry.id, entry.plan)
    if (!(await this.retrying(entry)(() => markers.abandon()))) return this.finish(entry, mayHaveBeenSent)
    this.parts.journal.remove(entry.id)
    return undefined
  }

  /** Ends a workflow whose relationships have been changed. */
  private async finish(entry: Entry, mayHaveBeenSent: boolean): Promise<Reply> {
    const { id, plan, prepared } = entry
    const { undo = { touch: [], delete: [] }, before = null, sentAt } = prepared ?? {}
    const { db, cluster, journal, lifetimes } = this.parts
    if (plan.uid && isDeletion(plan)) lifetimes?.remover.alsoRemove(plan.uid, plan.onceGone ?? [])
    const [markers, retry] = [new Markers(db, id, plan), this.retrying(entry)]
    const { happened, reply, uid } = plan.request
      ? await new Delivery(cluster, plan, this.stopping.signal, sentAt).deliver(
          plan.request,
          before,
          mayHaveBeenSent,
          retry,
        )
      : NOTHING_SENT
    await retry(() => (happened ? markers.commit(uid) : markers.rollBack(undo)))
    journal.remove(id)
    if (!happened && plan.uid && isDeletion(plan)) lifetimes?.remover.alsoRemove(plan.uid, [])
    if (happened && isDeletion(plan)) await this.removeIfGone(plan)
    return reply
  }

  /** So that a caller whose object went at once finds its relationships gone too. After a failure, the informer does it. */
  private async removeIfGone({ owner, objectPath }: Plan): Promise<void> {
    const { lifetimes, logger } = this.parts
    try {
      if (owner) await lifetimes?.trackerOf(owner.ref)?.reconcile(owner.ref)
    } catch (error) {
      logger.warn({ path: objectPath, cause: causeOf(error) }, "a deleted object's relationships stay for now")
    }
  }

  private retrying({ id, plan }: Entry): Retry {
    const { signal } = this.stopping
    return async (work) => {
      for (let attempt = 0; ; attempt++) {
        try {
          return await work()
        } catch (error) {
          signal.throwIfAborted()
          const fields = { id, path: plan.objectPath, cause: causeOf(error) }
          this.parts.logger.warn(fields, 'a dual write is held up; trying again')
          await backOff(attempt, signal)
        }
      }
    }
  }
}
