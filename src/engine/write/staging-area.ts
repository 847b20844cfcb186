import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import { type Point, randomMark } from '../../model/revision.js'
import type { Schema } from '../../schema/schema.js'
import type { Change, LoggedChange, Pages, Transaction } from '../../store/store.js'

type ChangeContent = Partial<Pick<Change, 'schema' | 'metadata' | 'removed' | 'added'>>

/**
 * The state that the writes of one transaction see: the store's, plus what earlier ones among them have staged.
 * It reads their keys together and appends their changes together, so a group costs few round trips.
 */
export class Draft {
  /** The revision that was begun last. */
  tip: Point
  /** What the log will give for these revisions, or undefined once that would take a query to know. */
  logged: LoggedChange[] | undefined = []
  private staged: Change[] = []
  private readonly known = new Map<string, Relationship | undefined>()

  constructor(
    readonly transaction: Transaction,
    public schema: Schema,
    private readonly clock: () => number,
  ) {
    this.tip = transaction.head
  }

  get nowMs(): number {
    return this.clock()
  }

  /** Makes `stored` work for these keys. Call it before anything is staged. */
  async prefetch(keys: readonly RelationshipKey[]): Promise<void> {
    for (const key of keys) this.known.set(formatKey(key), undefined)
    for (const found of await this.transaction.find(keys)) this.known.set(formatKey(found), found)
  }

  /** What is stored under a prefetched key, expired or not. */
  stored(key: RelationshipKey): Relationship | undefined {
    return this.known.get(formatKey(key))
  }

  async find(keys: readonly RelationshipKey[]): Promise<Relationship[]> {
    await this.flush()
    return this.transaction.find(keys)
  }

  /** Includes expired relationships. */
  async *read(filter: Filter, after?: RelationshipKey): Pages {
    await this.flush()
    yield* this.transaction.read(filter, after)
  }

  /** Starts a revision. From here on a write must not be refused, as that would fail all that share its transaction. */
  begin(content: ChangeContent): Point {
    this.tip = { revision: this.tip.revision + 1, mark: randomMark() }
    this.foresee(this.stage(content))
    return this.tip
  }

  /** Adds to the revision that was begun last, and writes it out, so that one revision can be of any size. */
  extend(content: Pick<ChangeContent, 'removed' | 'added'>): Promise<void> {
    this.stage(content)
    this.logged = undefined
    return this.flush()
  }

  async flush(): Promise<void> {
    const { staged } = this
    this.staged = []
    if (staged.length > 0) await this.transaction.append(staged)
  }

  private stage({ removed = [], added = [], ...opening }: ChangeContent): Change {
    const change = { ...this.tip, committedAtMs: this.nowMs, ...opening, removed, added }
    this.staged.push(change)
    for (const relationship of removed) this.remember(relationship, undefined)
    for (const relationship of added) this.remember(relationship, relationship)
    return change
  }

  /** The order of several removals is the store's own, and a watch must find the same order on every node. */
  private foresee(change: Change): void {
    const removed = change.removed.filter((relationship) => !this.stored(relationship))
    if (removed.length > 1) this.logged = undefined
    this.logged?.push({ ...change, removed, completes: true })
  }

  private remember(key: RelationshipKey, relationship: Relationship | undefined): void {
    if (this.known.size === 0) return
    const text = formatKey(key)
    if (this.known.has(text)) this.known.set(text, relationship)
  }
}
