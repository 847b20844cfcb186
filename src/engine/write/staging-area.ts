// The interface between a single write and the transaction that it shares with others.

import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import { type RevisionId, randomMark } from '../../model/revision.js'
import type { Schema } from '../../schema/schema.js'
import type { Change, LoggedChange, RelationshipPages, Transaction } from '../../store/store.js'

type ChangeContent = Partial<Pick<Change, 'schema' | 'metadata' | 'removed' | 'added'>>

/**
 * The state that the writes of one transaction see: the store's, plus the changes of the writes before them. It fetches
 * their keys in one query and appends their changes together, so a group of writes costs few round trips.
 */
export class StagingArea {
  /** The revision that was begun last, or the store's head if none has been. */
  lastRevision: RevisionId
  /**
   * The changes that the log will have for these revisions, which lets memory be updated without reading them back. It
   * becomes undefined once they cannot be predicted exactly.
   */
  predictedLog: LoggedChange[] | undefined = []
  private staged: Change[] = []
  private readonly prefetched = new Map<string, Relationship | undefined>()

  constructor(
    readonly transaction: Transaction,
    public schema: Schema,
    private readonly clock: () => number,
  ) {
    this.lastRevision = transaction.head
  }

  get nowMs(): number {
    return this.clock()
  }

  /** Loads these keys for `stored`. Call it before anything is staged. */
  async prefetch(keys: readonly RelationshipKey[]): Promise<void> {
    for (const key of keys) this.prefetched.set(formatKey(key), undefined)
    for (const found of await this.transaction.find(keys)) this.prefetched.set(formatKey(found), found)
  }

  /**
   * Returns the relationship under a prefetched key, as earlier writes have left it. It may have expired. A key that
   * was not prefetched gives undefined, whether or not it is stored.
   */
  stored(key: RelationshipKey): Relationship | undefined {
    return this.prefetched.get(formatKey(key))
  }

  async find(keys: readonly RelationshipKey[]): Promise<Relationship[]> {
    await this.flush()
    return this.transaction.find(keys)
  }

  /** Includes expired relationships. */
  async *read(filter: Filter, after?: RelationshipKey): RelationshipPages {
    await this.flush()
    yield* this.transaction.read(filter, after)
  }

  /**
   * Starts the next revision. A write must finish its validation first: if it throws after this, the whole transaction
   * fails, with every write that shares it.
   */
  beginRevision(content: ChangeContent): RevisionId {
    this.lastRevision = { revision: this.lastRevision.revision + 1, mark: randomMark() }
    this.predictLogEntry(this.stage(content))
    return this.lastRevision
  }

  /** Adds to the revision that was begun last, and flushes to the store, so that one revision can be of any size. */
  extendRevision(content: Pick<ChangeContent, 'removed' | 'added'>): Promise<void> {
    this.stage(content)
    this.predictedLog = undefined
    return this.flush()
  }

  async flush(): Promise<void> {
    const { staged } = this
    this.staged = []
    if (staged.length > 0) await this.transaction.append(staged)
  }

  private stage({ removed = [], added = [], ...header }: ChangeContent): Change {
    const change = { ...this.lastRevision, committedAtMs: this.nowMs, ...header, removed, added }
    this.staged.push(change)
    for (const relationship of removed) this.updatePrefetched(relationship, undefined)
    for (const relationship of added) this.updatePrefetched(relationship, relationship)
    return change
  }

  /**
   * The store decides the order of several removals, and a watch must see the same order on every node. So a change
   * with more than one removal cannot be predicted. Relationships that the change adds back do not count as removals.
   */
  private predictLogEntry(change: Change): void {
    const removed = change.removed.filter((relationship) => !this.stored(relationship))
    if (removed.length > 1) this.predictedLog = undefined
    this.predictedLog?.push({ ...change, removed, endsRevision: true })
  }

  private updatePrefetched(key: RelationshipKey, relationship: Relationship | undefined): void {
    if (this.prefetched.size === 0) return
    const text = formatKey(key)
    if (this.prefetched.has(text)) this.prefetched.set(text, relationship)
  }
}
