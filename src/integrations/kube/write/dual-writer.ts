// Changes relationships and a Kubernetes object together. The database and the cluster share no transaction, so a dual
// write is a workflow that can be finished or undone from any point after step 1. It keeps its plan in a local journal
// (journal.ts), and its progress in markers, which are relationships in the database (markers.ts).
//
// The steps, and what each makes durable:
//
// 1. Save the plan in the journal.
// 2. Write the `opened` marker to the database, with the object's lock if the rule is pessimistic.
// 3. Read the object, confirm that it is the one that was authorized, and compute the relationship changes. Save their
//    undo and the object's prior state in the journal.
// 4. In one database write, make the changes and replace `opened` with `applied`. This write requires `opened`.
// 5. Send the request to the cluster, and find out whether it took effect (cluster-write.ts).
// 6. In one database write, remove `applied` and the lock. If the request took effect, this write records a new
//    object's uid (commit). If not, it applies the undo (rollback). This write requires `applied`.
// 7. Remove the journal entry.
//
// Recovery runs for each journal entry at startup, and after any error in steps 2 to 4. `WorkflowMarkers.cancel` tries
// to delete `opened` and the lock, on condition that `applied` does not exist. The result tells the workflow's state:
//
// - It succeeds if step 4 has not happened. The relationships are unchanged and no request was sent. With `opened`
//   gone, a delayed step 4 can no longer succeed, so the entry is removed.
// - It also succeeds if step 6 has happened. The workflow is complete, and the entry is removed.
// - It fails if step 4 has happened and step 6 has not, even if the reply to step 4 was lost. The workflow continues at
//   step 5, with the undo and the prior state from the journal.
//
// At step 5, after a restart or a lost reply, the request may or may not have reached the cluster, so the object is
// read. If it shows the write (evidence.ts), the workflow commits. If it is unchanged and the rule is pessimistic, the
// request is sent again, up to five times, unless it is for a subresource. Otherwise the workflow rolls back. A request
// that failed to connect cannot have arrived, so it is tried again under any rule, within the same five times.
//
// Step 6 is retried until it succeeds. If its reply was lost, the repeat finds no `applied` marker and does nothing.
//
// Some relationships belong to the object, such as those that name it (see lifetime/ownership.ts). A delete leaves them
// in place until the object is gone, which may be long after step 7. Then lifetime/relationship-remover.ts removes
// them.
//
// A create with `generateName` differs: the cluster creates the object before step 1, and the plan has no request, so
// step 5 is skipped. The uid is recorded in step 3, when the resource's tracker sees the object.
//
// If a restart comes before step 4 of such a create, the object still needs its relationships. So recovery removes the
// entry, and runs the plan again as a new workflow. It gets one try: if that fails, or is stopped before step 1, the
// object stays without its relationships. The plan must not run again after step 6, or it would undo a revocation made
// since. The `applied` marker is absent both before step 4 and after step 6, so the journal entry is marked `isApplied`
// in between.

import { randomUUID } from 'node:crypto'
import { type Clove, CloveError } from '../../../client/index.js'
import { KeyedMutex, MultiKeyMutex } from '../../../model/concurrency/mutex.js'
import { hasCode } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { backOff } from '../backoff.js'
import type { ClusterSender } from '../cluster-reads.js'
import type { ObjectLifetimes } from '../lifetime/object-lifetimes.js'
import { isDeletion } from '../lifetime/ownership.js'
import { ClusterError, describeError, jsonReply, type Reply, StatusError } from '../status.js'
import { ClusterWrite, type PriorState, type Retry } from './cluster-write.js'
import { collectChanges, computeDeltas, exactFilter, readLatest, relationshipKey } from './delta.js'
import type { Journal, JournalEntry } from './journal.js'
import { WorkflowMarkers } from './markers.js'
import { sendsCreate, type WritePlan } from './write-plan.js'

const CALLER_TIMEOUT_MS = 30_000
const MAX_UNFINISHED = 1000
/** With the backoff between them, these retries take about three seconds. */
const LOCK_RETRIES = 5
/** The outcome of a plan that has no request to send. */
const NOTHING_SENT = { tookEffect: true, reply: jsonReply(200, {}), uid: undefined }

export interface DualWriterDeps {
  readonly db: Clove
  readonly cluster: ClusterSender
  readonly journal: Journal
  readonly logger: Pick<Logger, 'info' | 'warn'>
  readonly lifetimes?: Pick<ObjectLifetimes, 'trackerFor' | 'remover'>
}

/** The object was created, replaced or deleted after the request was authorized, so it has to be authorized again. */
export class ObjectChangedError extends StatusError {
  constructor() {
    super(409, 'the object has changed meanwhile; try again')
  }
}

function toConflictError(error: unknown): unknown {
  if (!hasCode(error, 'precondition_failed', 'already_exists')) return error
  return new StatusError(409, 'the relationships of the object do not allow this, or are being changed', error.message)
}

/**
 * Runs dual writes. Each one is in the journal from before its first change until after its last, so one that a crash
 * interrupts is finished or undone at the next start.
 */
export class DualWriter {
  private readonly unfinished = new Set<Promise<unknown>>()
  /** Writes to the same object run one at a time. */
  private readonly objectMutex = new KeyedMutex()
  /** Writes to the same relationship run one at a time too. Otherwise undoing one could undo part of another. */
  private readonly relationshipMutex = new MultiKeyMutex()
  private readonly stopping = new AbortController()

  /** Starts the recovery of every write that is in the journal. */
  constructor(private readonly deps: DualWriterDeps) {
    for (const entry of deps.journal.entries()) void this.resume(entry)
  }

  /** The number of writes that are running, waiting or being recovered. */
  get pending(): number {
    return this.unfinished.size
  }

  /**
   * Runs a dual write, and returns the reply for the caller. After 30 seconds it throws a 504. A write that has begun
   * by then continues, and one that is still waiting is dropped.
   */
  async write(plan: WritePlan): Promise<Reply> {
    if (this.unfinished.size >= MAX_UNFINISHED) throw new StatusError(502, 'too many writes are unfinished')
    let [hasTimedOut, timer] = [false, undefined as NodeJS.Timeout | undefined]
    const timeout = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        hasTimedOut = true
        reject(new StatusError(504, 'the write has not ended yet; it will be finished or undone'))
      }, CALLER_TIMEOUT_MS)
    })
    const done = this.runTracked(plan, () => (hasTimedOut ? timeout : this.run(plan)))
    return Promise.race([done, timeout]).finally(() => clearTimeout(timer))
  }

  /** Throws the 409 that the write would get from a failed precondition, without writing anything. Dry runs use it. */
  async requirePreconditions({ preconditions, wanted, deleteFilters }: WritePlan): Promise<void> {
    const { db } = this.deps
    const changes = [...(await collectChanges(db, wanted, deleteFilters)).values()]
    const absences = changes.flatMap(([operation, each]) =>
      operation === 'create' ? { mustNotMatch: exactFilter(each) } : [],
    )
    for (const each of [...preconditions, ...absences]) {
      const found = await readLatest(db, 'mustMatch' in each ? each.mustMatch : each.mustNotMatch)
      const [isFound, mustExist] = [found.length > 0, 'mustMatch' in each]
      if (isFound !== mustExist) throw toConflictError(new CloveError('precondition_failed', 'in a dry run'))
    }
  }

  /** Stops all work. Unfinished writes stay in the journal. */
  async close(): Promise<void> {
    this.stopping.abort()
    await Promise.all(this.unfinished)
  }

  /** Recovers a write that an earlier process left in the journal. No caller is waiting, so a failure is logged. */
  private async resume(entry: JournalEntry): Promise<void> {
    const { id, plan, prepared, isApplied } = entry
    const { logger } = this.deps
    logger.info({ id, path: plan.objectPath }, 'resuming a dual write')
    const { touch = [], delete: removed = [] } = prepared?.undo ?? {}
    const acquired = this.relationshipMutex.acquire([...touch, ...removed].map(relationshipKey))
    try {
      await this.runTracked(plan, async () => {
        const release = await acquired
        const reply = await this.recover(entry, true).finally(release)
        // A plan without a request is for an object that the cluster has already created, which may still need its
        // relationships.
        if (!reply && !plan.request && !isApplied) await this.run(plan)
      })
    } catch (error) {
      if (!this.stopping.signal.aborted)
        logger.warn({ path: plan.objectPath, cause: describeError(error) }, 'a resumed dual write failed')
    }
  }

  private runTracked<T>({ objectPath }: WritePlan, work: () => Promise<T>): Promise<T> {
    const done = this.objectMutex.runExclusive(objectPath, work)
    const ended: Promise<unknown> = done.catch(() => {}).then(() => this.unfinished.delete(ended))
    this.unfinished.add(ended)
    return done
  }

  private async run(plan: WritePlan): Promise<Reply> {
    const { db, cluster, journal } = this.deps
    const { signal } = this.stopping
    signal.throwIfAborted()
    let entry: JournalEntry = { id: randomUUID(), plan }
    const [markers, clusterWrite] = [new WorkflowMarkers(db, entry.id, plan), new ClusterWrite(cluster, plan, signal)]
    let release = (): void => {}
    journal.save(entry)
    try {
      for (let attempt = 0; !(await markers.open()); attempt++) {
        if (attempt === LOCK_RETRIES) throw new StatusError(409, 'another change of the object is under way')
        await backOff(attempt, signal)
      }
      const before = await clusterWrite.readPriorState()
      await this.requireSameObject(plan, before, clusterWrite)
      const changes = await collectChanges(db, plan.wanted, plan.deleteFilters)
      release = await this.relationshipMutex.acquire([...changes.keys()])
      const { apply, undo } = await computeDeltas(db, changes.values())
      entry = { ...entry, prepared: { undo, before, sentAt: clusterWrite.sentAt } }
      journal.save(entry)
      await markers.apply(apply)
    } catch (error) {
      // A database write that reported an error may still have been applied. In that case the workflow continues.
      const reply = await this.recover(entry, false).finally(release)
      if (reply) return reply
      throw toConflictError(error)
    }
    return this.finish(entry, false).finally(release)
  }

  /**
   * Throws unless the object is the one that was authorized. Then removes what an earlier object of its name has left.
   */
  private async requireSameObject(
    plan: WritePlan,
    before: PriorState | null,
    clusterWrite: ClusterWrite,
  ): Promise<void> {
    const { request, owner, uid } = plan
    // A duplicate must be detected before the relationships are written. Otherwise the caller would have access to
    // someone else's object until the rollback.
    if (before && sendsCreate(plan) && request?.method === 'POST')
      throw new ClusterError(await clusterWrite.alreadyExistsReply(request))
    if (uid !== undefined && uid !== (before?.uid ?? '')) throw new ObjectChangedError()
    if (owner) await this.deps.lifetimes?.trackerFor(owner.ref)?.reconcile(owner.ref, uid)
  }

  /**
   * Ends a workflow whose state is unknown. Returns undefined if it had no `applied` marker, and so nothing to finish.
   */
  private async recover(entry: JournalEntry, mayHaveBeenSent: boolean): Promise<Reply | undefined> {
    const markers = new WorkflowMarkers(this.deps.db, entry.id, entry.plan)
    if (!(await this.retryUntilSuccess(entry)(() => markers.cancel()))) return this.finish(entry, mayHaveBeenSent)
    this.deps.journal.remove(entry.id)
    return undefined
  }

  /** Runs steps 5 to 7, for a workflow whose relationship changes have been applied. */
  private async finish(entry: JournalEntry, mayHaveBeenSent: boolean): Promise<Reply> {
    const { id, plan, prepared } = entry
    const { undo = { touch: [], delete: [] }, before = null, sentAt } = prepared ?? {}
    const { db, cluster, journal, lifetimes } = this.deps
    if (plan.uid && isDeletion(plan)) lifetimes?.remover.setExtraFilters(plan.uid, plan.onceGone ?? [])
    const [markers, retry] = [new WorkflowMarkers(db, id, plan), this.retryUntilSuccess(entry)]
    if (!plan.request) await retry(async () => journal.save({ ...entry, isApplied: true }))
    const { tookEffect, reply, uid } = plan.request
      ? await new ClusterWrite(cluster, plan, this.stopping.signal, sentAt).execute(
          plan.request,
          before,
          mayHaveBeenSent,
          retry,
        )
      : NOTHING_SENT
    await retry(() => (tookEffect ? markers.commit(uid) : markers.rollBack(undo)))
    journal.remove(id)
    if (!tookEffect && plan.uid && isDeletion(plan)) lifetimes?.remover.setExtraFilters(plan.uid, [])
    if (tookEffect && isDeletion(plan)) await this.removeIfGone(plan)
    return reply
  }

  /**
   * Removes the relationships of an object that was deleted immediately, so that they are gone when the caller gets the
   * reply. If this fails, the informer removes them later.
   */
  private async removeIfGone({ owner, objectPath }: WritePlan): Promise<void> {
    const { lifetimes, logger } = this.deps
    try {
      if (owner) await lifetimes?.trackerFor(owner.ref)?.reconcile(owner.ref)
    } catch (error) {
      logger.warn({ path: objectPath, cause: describeError(error) }, "a deleted object's relationships stay for now")
    }
  }

  private retryUntilSuccess({ id, plan }: JournalEntry): Retry {
    const { signal } = this.stopping
    return async (work) => {
      for (let attempt = 0; ; attempt++) {
        try {
          return await work()
        } catch (error) {
          signal.throwIfAborted()
          const fields = { id, path: plan.objectPath, cause: describeError(error) }
          this.deps.logger.warn(fields, 'a dual write is held up; trying again')
          await backOff(attempt, signal)
        }
      }
    }
  }
}
