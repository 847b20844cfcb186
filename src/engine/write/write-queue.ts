import { CloveError } from '../../model/errors.js'
import type { RelationshipKey } from '../../model/relationship.js'
import type { Schema } from '../../schema/schema.js'
import type { Store, Transaction } from '../../store/store.js'
import { refusedAsReadOnly } from '../../store/wrappers/read-only.js'
import { Draft } from './staging-area.js'
import { type Caller, throwIfAbandoned } from '../scheduler.js'
import type { Feed } from '../follow/log-follower.js'
import type { Plans } from '../plan-cache.js'
import type { EngineSettings } from '../settings.js'

export interface Write<T> {
  /** The keys that it will ask the draft for. */
  readonly keys?: readonly RelationshipKey[]
  /** Set if it can fail after it has begun its revision. It then gets a transaction to itself. */
  readonly alone?: boolean
  /** Set for what the operator loads at start, which even a read-only server takes. */
  readonly seeds?: boolean
  /** Awaited in the write's turn but before its transaction, so that it keeps its place without holding a lock. */
  readonly ready?: Promise<unknown>
  apply(draft: Draft): Promise<T>
}

interface Job {
  readonly write: Write<unknown>
  readonly caller: Caller
  readonly resolve: (result: unknown) => void
  readonly reject: (error: unknown) => void
}

const MOST_WAITING_WRITES = 20_000
const MOST_GROUP_WRITES = 256
const MOST_GROUP_KEYS = 2000

/** Puts writes in order. Those that wait share one transaction, and so one sync, yet each succeeds or fails alone. */
export class Writer {
  private readonly waiting: Job[] = []
  private draining: Promise<void> | undefined
  private closed = false
  /** The schema of the last transaction. Writes do not go by the mirror's, which other nodes may have left behind. */
  private known: { readonly mark: number; readonly schema: Schema } | undefined

  constructor(
    private readonly store: Store,
    private readonly feed: Feed,
    private readonly plans: Plans,
    private readonly settings: EngineSettings,
  ) {}

  /** Resolves once the write is durable, and every later read on this node sees it. */
  async submit<T>(write: Write<T>, caller: Caller): Promise<T> {
    if (!write.seeds || this.closed) this.requireWritable()
    if (this.waiting.length >= MOST_WAITING_WRITES) {
      throw new CloveError('resource_exhausted', `more than ${MOST_WAITING_WRITES} writes are waiting; try again later`)
    }
    return new Promise<T>((resolve, reject) => {
      this.waiting.push({ write, caller, resolve: resolve as Job['resolve'], reject })
      this.draining ??= this.drain()
    })
  }

  requireWritable(): void {
    if (this.settings.readOnly) throw refusedAsReadOnly()
    if (this.closed) throw new CloveError('unavailable', 'the datastore is closed')
  }

  /** Refuses new writes, and finishes those that were accepted. */
  async close(): Promise<void> {
    this.closed = true
    await this.draining
  }

  private async drain(): Promise<void> {
    while (this.waiting.length > 0) await this.commit(this.takeGroup())
    this.draining = undefined
  }

  private takeGroup(): Job[] {
    const { waiting } = this
    let count = 1
    let keys = waiting[0].write.keys?.length ?? 0
    while (count < Math.min(waiting.length, MOST_GROUP_WRITES) && keys < MOST_GROUP_KEYS) {
      if (waiting[0].write.alone || waiting[count].write.alone) break
      keys += waiting[count++].write.keys?.length ?? 0
    }
    return waiting.splice(0, count)
  }

  private async commit(group: readonly Job[]): Promise<void> {
    try {
      for (const { write } of group) if (write.ready) await write.ready
      const { replies, draft } = await this.store.transact((transaction) => this.applyAll(group, transaction))
      await this.feed.absorb(draft.tip, { after: draft.transaction.head, changes: draft.logged })
      for (const reply of replies) reply()
    } catch (error) {
      for (const { reject } of group) reject(error)
    }
  }

  /** A refusal is held back like a success, as it may rest on an earlier write that fails to commit. */
  private async applyAll(
    group: readonly Job[],
    transaction: Transaction,
  ): Promise<{ replies: (() => void)[]; draft: Draft }> {
    if (this.known?.mark !== transaction.schemaMark) {
      this.known = { mark: transaction.schemaMark, schema: (await this.plans.of(await transaction.schema())).schema }
    }
    const draft = new Draft(transaction, this.known.schema, this.settings.clock)
    await draft.prefetch(group.flatMap(({ write }) => write.keys ?? []))
    const replies: (() => void)[] = []
    for (const { write, caller, resolve, reject } of group) {
      const before = draft.tip
      try {
        throwIfAbandoned(caller)
        const result = await write.apply(draft)
        replies.push(() => resolve(result))
      } catch (error) {
        if (draft.tip !== before) throw error
        replies.push(() => reject(error))
      }
    }
    await draft.flush()
    return { replies, draft }
  }
}
