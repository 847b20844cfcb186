import { CloveError, messageOf } from '../model/errors.js'
import type { Filter } from '../model/filter.js'
import type { JsonObject } from '../model/json.js'
import type { Relationship, RelationshipKey } from '../model/relationship.js'
import type { Point, Revision } from '../model/revision.js'

export interface Commit extends Point {
  readonly committedAtMs: number
}

/** A store keeps a relationship's signature and gives it back, without looking at it. */
export interface SignedRelationship extends Relationship {
  readonly signature?: string
}

/**
 * What a revision changed, or a part of it: a large revision comes as several changes in a row.
 * Removals take effect first, so a relationship is replaced by removing and adding it.
 */
export interface Change extends Commit {
  /** The text of the whole new schema. Only in a revision's first change, as is the metadata. */
  readonly schema?: string
  readonly metadata?: JsonObject
  readonly removed: readonly Relationship[]
  readonly added: readonly Relationship[]
}

/** Its `removed` leaves out what the same revision added back, so each relationship appears once in a revision. */
export interface LoggedChange extends Change {
  /** Whether this is the last change of its revision. */
  readonly completes: boolean
}

/** Pages of bounded size. A page may be empty, so that a reader gets its turn during a long search. */
export type Pages = AsyncIterable<readonly Relationship[]>

/** The newest state, with no other writer, and with the effect of what has been appended so far. */
export interface Transaction {
  /** The newest revision when the transaction began. */
  readonly head: Point
  /** The mark of the revision that wrote the schema in force at `head`, or 0 for none. */
  readonly schemaMark: number
  /** That schema. */
  schema(): Promise<string>
  find(keys: readonly RelationshipKey[]): Promise<Relationship[]>
  /** The matches after the given key, in the same order as a snapshot's. */
  read(filter: Filter, after?: RelationshipKey): Pages
  /**
   * Each change continues the newest revision or starts the next. It must remove only what is there,
   * and add only what is not; anything else fails the transaction, now or later. For a key that is
   * there, the failure is `already_exists`.
   */
  append(changes: readonly Change[]): Promise<void>
  /** A hint, before anything else, that the transaction will add this many relationships, and will not read or remove any. */
  expectOnlyAdditions?(count: number): Promise<void>
  /** Registers a counter, or without a filter removes it. Resolves to false if it was already there, or was not. */
  setCounter(name: string, filter: Filter | undefined): Promise<boolean>
}

/**
 * Reads as of any revision that has not been collected. It knows nothing of schemas or clocks, so reads include expired
 * relationships. A point that it does not hold fails with `revision_out_of_range`, and never gives a part.
 */
export interface SnapshotReader {
  /** Undefined for a revision that has been collected or is yet to come. */
  commit(revision: Revision): Promise<Commit | undefined>
  /** The empty string before any schema has been written. */
  schemaAt(at: Point): Promise<string>
  /** The matches after the given key, in the order of `keyFields` by character code. */
  read(filter: Filter, at: Point, after?: RelationshipKey): Pages
  /** For each filter, up to `limit` of its matches, in any order. Each filter names a resource or a subject. */
  readEach(filters: readonly Filter[], at: Point, limit: number): Promise<Relationship[][]>
  close(): Promise<void>
}

/** The only source of truth: an ordered log of revisions. A wrapper spreads a store, so its methods need no `this`. */
export interface Store extends SnapshotReader {
  /** Random, and fixed when the datastore was made. Tokens show its first 8 characters; the rest is secret. */
  readonly id: string
  /**
   * Present if others may write too. The listener is told, perhaps late or never, that there may be a new revision.
   * There is one listener.
   */
  readonly listen?: (listener: () => void) => void

  /** No older than any revision that was committed before the call. */
  head(): Promise<Point>
  /** The marks of up to `count` revisions, oldest first, of which `through` is the last. */
  marks(through: Point, count: number): Promise<number[]>
  /** The filter registered under a name. Counters have no history. */
  counter(name: string): Promise<Filter | undefined>
  /** Everything, in whatever order is fastest. */
  load(at: Point): Pages
  /** Every revision in the range, in the same order each time. Within one, all removals come before any addition. */
  log(after: Point, through: Point): AsyncIterable<LoggedChange>

  /** Runs one transaction at a time. When it resolves, all is durable; if `work` throws, nothing is kept. */
  transact<T>(work: (transaction: Transaction) => Promise<T>): Promise<T>
  /**
   * Forgets the revisions that had been superseded before `beforeMs`, and relationships that had expired by then.
   * `keepFrom` and later stay in any case. Writers get their turns meanwhile, and another node's collection wins.
   * Resolves to the number of relationship rows freed.
   */
  collect(beforeMs: number, keepFrom: Revision, signal?: AbortSignal): Promise<number>
  /** Waits for the transactions that have been asked for. */
  close(): Promise<void>
}

export function revisionCollected(revision: Revision): CloveError {
  return new CloveError('revision_out_of_range', `revision ${revision} is older than the garbage collection window`)
}

export function revisionLost(revision: Revision): CloveError {
  const message = `revision ${revision} is not in this datastore's history; was it restored, or did a failover lose commits?`
  return new CloveError('revision_out_of_range', message)
}

/** The connection was lost during a commit, so nobody knows whether the transaction took effect. */
export class CommitInDoubt extends CloveError {
  constructor(cause: unknown) {
    super('unavailable', `${messageOf(cause)}; the write may or may not have been made`, {}, { cause })
  }
}

export function keyTaken(cause: unknown): CloveError {
  return new CloveError('already_exists', 'a relationship with one of these keys is already stored', {}, { cause })
}

/** A store whose methods are its own, from one that is a class. */
export function plainStore(store: Store): Store {
  return {
    id: store.id,
    listen: store.listen?.bind(store),
    head: store.head.bind(store),
    marks: store.marks.bind(store),
    commit: store.commit.bind(store),
    schemaAt: store.schemaAt.bind(store),
    counter: store.counter.bind(store),
    read: store.read.bind(store),
    readEach: store.readEach.bind(store),
    load: store.load.bind(store),
    log: store.log.bind(store),
    transact: store.transact.bind(store),
    collect: store.collect.bind(store),
    close: store.close.bind(store),
  }
}
