// The write path. Every write goes through this queue, which commits the writes that are waiting as one group.
//
// The order of lock, commit and reply is what makes writes safe:
//
// 1. The store begins a transaction and takes its write lock, so no other writer on any node runs until the commit.
// 2. Under that lock, each write is checked against the schema, its preconditions and the stored rows, all as the store
//    has them. Memory is never consulted, since it may be behind other nodes.
// 3. The store commits. The writes are now durable, and the lock is released.
// 4. LogFollower applies the new revisions to memory, or records that memory must not be served without them.
// 5. Only then are the callers answered. So an acknowledged write is as durable as the datastore's commit, and every
//    later read on this node sees it.
//
// To add a kind of write (`deleteObject` in delete-relationships.ts is a short example):
//
// 1. Write a function that validates the request's syntax and size, and returns a `Write`.
// 2. In its `apply`, test the schema and the preconditions, and then call `beginRevision` once. Add any further rows
//    with `extendRevision`. If the write can still be rejected after `beginRevision`, set `needsOwnTransaction`.
// 3. Nothing else validates the rows that you add. Call `validateUpdates` in step 1 and `checkUpdate` in step 2, as
//    write-relationships.ts does.
// 4. To replace a relationship, list its key in `keys`, and get its row from `staging.stored`; it may have expired. Put
//    that row in `removed`, and the new one in `added`.
// 5. Submit it from a method of Engine. src/api/methods.ts and src/client/index.ts say how to expose that method.

import { CloveError } from '../../model/errors.js'
import type { RelationshipKey } from '../../model/relationship.js'
import type { Schema } from '../../schema/schema.js'
import type { Store, Transaction } from '../../store/store.js'
import { readOnlyError } from '../../store/wrappers/read-only.js'
import type { LogFollower } from '../follow/log-follower.js'
import type { PlanCache } from '../plan-cache.js'
import { type Caller, throwIfCancelled } from '../scheduler.js'
import type { EngineSettings } from '../settings.js'
import { StagingArea } from './staging-area.js'

/** One request's change, as the queue runs it. Its syntax has been validated by the function that built it. */
export interface Write<T> {
  /** The keys that `apply` will pass to `StagingArea.stored`. They are prefetched for the whole group. */
  readonly keys?: readonly RelationshipKey[]
  /**
   * Set if the write can be rejected after it has begun its revision, which would fail any other write in its
   * transaction.
   */
  readonly needsOwnTransaction?: boolean
  /** Set for the data that the operator loads at start-up, which even a read-only server accepts. */
  readonly isBootstrap?: boolean
  /**
   * Slow preparation, such as compiling a schema. It is awaited before the transaction begins, so that the write keeps
   * its place in the queue without holding the lock.
   */
  readonly ready?: Promise<unknown>
  /** Checks the write against the staged state, and stages its changes. It throws to reject the write. */
  apply(staging: StagingArea): Promise<T>
}

interface QueuedWrite {
  readonly write: Write<unknown>
  readonly caller: Caller
  readonly resolve: (result: unknown) => void
  readonly reject: (error: unknown) => void
}

const MAX_WAITING_WRITES = 20_000
const MAX_GROUP_WRITES = 256
const MAX_GROUP_KEYS = 2000

/**
 * Runs writes in the order of their arrival, with group commit: those that are waiting share one transaction and one
 * sync to disk. Each write of the schema or of relationships still gets its own revision, and one that is rejected does
 * not affect the others.
 */
export class WriteQueue {
  private readonly waiting: QueuedWrite[] = []
  private draining: Promise<void> | undefined
  private closed = false
  /** The schema that the last transaction saw, with the mark of the revision that wrote it. */
  private cachedSchema: { readonly mark: number; readonly schema: Schema } | undefined

  constructor(
    private readonly store: Store,
    private readonly follower: LogFollower,
    private readonly plans: PlanCache,
    private readonly settings: EngineSettings,
  ) {}

  /** Resolves once the write is durable, and every later read on this node sees it. */
  async submit<T>(write: Write<T>, caller: Caller): Promise<T> {
    if (!write.isBootstrap || this.closed) this.requireWritable()
    if (this.waiting.length >= MAX_WAITING_WRITES) {
      throw new CloveError('resource_exhausted', `more than ${MAX_WAITING_WRITES} writes are waiting; try again later`)
    }
    return new Promise<T>((resolve, reject) => {
      this.waiting.push({ write, caller, resolve: resolve as QueuedWrite['resolve'], reject })
      this.draining ??= this.drain()
    })
  }

  requireWritable(): void {
    if (this.settings.readOnly) throw readOnlyError()
    if (this.closed) throw new CloveError('unavailable', 'the datastore is closed')
  }

  /** Rejects new writes, and waits for those that were accepted. */
  async close(): Promise<void> {
    this.closed = true
    await this.draining
  }

  private async drain(): Promise<void> {
    while (this.waiting.length > 0) await this.commitGroup(this.takeGroup())
    this.draining = undefined
  }

  private takeGroup(): QueuedWrite[] {
    const { waiting } = this
    let count = 1
    let keys = waiting[0].write.keys?.length ?? 0
    while (count < Math.min(waiting.length, MAX_GROUP_WRITES) && keys < MAX_GROUP_KEYS) {
      if (waiting[0].write.needsOwnTransaction || waiting[count].write.needsOwnTransaction) break
      keys += waiting[count++].write.keys?.length ?? 0
    }
    return waiting.splice(0, count)
  }

  private async commitGroup(group: readonly QueuedWrite[]): Promise<void> {
    try {
      for (const { write } of group) if (write.ready) await write.ready
      const { replies, staging } = await this.store.transact((transaction) => this.applyAll(group, transaction))
      await this.follower.applyCommitted(staging.lastRevision, {
        after: staging.transaction.head,
        changes: staging.predictedLog,
      })
      for (const reply of replies) reply()
    } catch (error) {
      for (const { reject } of group) reject(error)
    }
  }

  /**
   * Stages each write, and returns the replies to send after the commit. Rejections are held back too, since one may be
   * caused by an earlier write of the group, which could still fail to commit.
   */
  private async applyAll(
    group: readonly QueuedWrite[],
    transaction: Transaction,
  ): Promise<{ replies: (() => void)[]; staging: StagingArea }> {
    if (this.cachedSchema?.mark !== transaction.schemaMark) {
      this.cachedSchema = {
        mark: transaction.schemaMark,
        schema: (await this.plans.planFor(await transaction.schema())).schema,
      }
    }
    const staging = new StagingArea(transaction, this.cachedSchema.schema, this.settings.clock)
    await staging.prefetch(group.flatMap(({ write }) => write.keys ?? []))
    const replies: (() => void)[] = []
    for (const { write, caller, resolve, reject } of group) {
      const before = staging.lastRevision
      try {
        throwIfCancelled(caller)
        const result = await write.apply(staging)
        replies.push(() => resolve(result))
      } catch (error) {
        if (staging.lastRevision !== before) throw error
        replies.push(() => reject(error))
      }
    }
    await staging.flush()
    return { replies, staging }
  }
}
