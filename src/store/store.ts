// The contract between the engine and a datastore. A `Store` is an ordered change log of revisions, which can also be
// read as a snapshot at any revision that is still kept. It is the only source of truth: the in-memory graph is rebuilt
// from it. It does not interpret schemas, check preconditions or read a clock; the engine does that.
//
// The implementations are in `sqlite/` (a file, or memory) and `postgres/`, and `sql/` has the code that they share.
// `wrappers/` adds features to a store, such as read replicas and relationship integrity. Each store defines its
// tables in its `migrations.ts`, and `sql/rows.ts` says how to add a column.
//
// To add a store:
//
// 1. Implement `Store` and `Transaction` in a new folder beside those. For a SQL database, start from
//    `sqlite/sqlite-store.ts` if one process owns the data, or from `postgres/postgres-store.ts` if many share it.
//    A shared store must define `listen`, even if its database has no notifications.
// 2. If the store is a class, return it through `bindStoreMethods`.
// 3. Open it from `openStoreAt` in `open.ts`, for the library, and add it to `openStore` and `describeStore` in
//    `src/cli/datastore/open.ts`, for the server. Add its name to `--datastore-engine` in `src/cli/datastore/flags.ts`,
//    and run `npm run docs`. Role policies keep their records in the datastore's database by default, so
//    `src/integrations/policy/records/open.ts` must accept the new kind of URI too.
// 4. Test it by passing a function that opens an empty store to `storeContract`, from `test/store/contract.ts`.
//    `store.test.ts` does that for SQLite, and runs in `npm test`. A store that needs a server is tested under
//    `test/services`, as in `test/services/postgres/store.test.ts`, and runs in `npm run test:services`.

import { CloveError, messageOf } from '../model/errors.js'
import type { Filter } from '../model/filter.js'
import type { JsonObject } from '../model/json.js'
import type { Relationship, RelationshipKey } from '../model/relationship.js'
import type { Revision, RevisionId } from '../model/revision.js'

/** A committed revision, with the time that the engine gave it. */
export interface Commit extends RevisionId {
  readonly committedAtMs: number
}

/** A relationship with its integrity signature. A store saves and returns the signature without interpreting it. */
export interface SignedRelationship extends Relationship {
  readonly signature?: string
}

/**
 * What one revision changed, or a part of that: a large revision is split into several consecutive changes. Removals
 * take effect before additions, so a change replaces a relationship by removing it and adding it.
 */
export interface Change extends Commit {
  /** The full text of the new schema. Only a revision's first change may have `schema` or `metadata`. */
  readonly schema?: string
  readonly metadata?: JsonObject
  readonly removed: readonly Relationship[]
  readonly added: readonly Relationship[]
}

/**
 * A change as the change log returns it. `removed` omits relationships that the same revision added back, so each
 * relationship appears at most once in a revision.
 */
export interface LoggedChange extends Change {
  /** Whether this is the last change of its revision. */
  readonly endsRevision: boolean
}

/**
 * Relationships in pages of bounded size. A page may be empty, so that the caller regains control during a long scan.
 */
export type RelationshipPages = AsyncIterable<readonly Relationship[]>

/**
 * A write transaction, during which no other writer runs. Its reads see the newest revision, together with the changes
 * that it has appended so far.
 */
export interface Transaction {
  /** The newest revision when the transaction began. */
  readonly head: RevisionId
  /** The mark of the revision that wrote the schema in force at `head`, or 0 if there is no schema yet. */
  readonly schemaMark: number
  /** Returns the text of the schema in force at `head`. */
  schema(): Promise<string>
  /** Returns the stored relationships that have these keys. */
  find(keys: readonly RelationshipKey[]): Promise<Relationship[]>
  /** Returns the filter's matches after the given key, in the same order as `SnapshotReader.read`. */
  read(filter: Filter, after?: RelationshipKey): RelationshipPages
  /**
   * Appends changes to the log. Each change must continue the last revision of this transaction, or start the next one.
   *
   * A change may remove only relationships that exist, and add only those that do not. Otherwise the transaction fails,
   * either in this call or in a later one, up to the commit. Adding a key that exists fails with `already_exists`.
   *
   * Once storing a change has failed, for any reason, the commit must fail too, even if the caller caught the error.
   */
  append(changes: readonly Change[]): Promise<void>
  /**
   * Hints that the transaction will add this many relationships, and will not read or remove any. Call it before
   * `append`.
   */
  expectOnlyAdditions?(count: number): Promise<void>
  /**
   * Registers a relationship counter (a named filter), or removes it if `filter` is undefined. Resolves to false if
   * nothing changed, because the name was already registered or there was no such counter to remove.
   */
  setCounter(name: string, filter: Filter | undefined): Promise<boolean>
}

/**
 * Reads snapshots: the schema and the relationships as of a revision. Results include expired relationships, because a
 * store has no clock. A read replica implements only this part of `Store`.
 *
 * Invariant: a read never passes off partial data as complete. Missing rows would change answers silently, and a
 * missing ban would grant access. Every method that takes a `RevisionId` therefore fails with `revision_out_of_range`
 * if:
 *
 * - the revision has been garbage collected, so that some of its rows may be gone; or
 * - the store does not have that revision number with that mark. The revision may have been lost in a restore or a
 *   failover, and its number used again, or a replica may not have received it yet.
 *
 * Garbage collection can overtake a read in progress, so the test is made for every page, not only for the first. See
 * `queryRunnerAt` for how PostgreSQL makes it, and `SqliteStore.guardPages` for SQLite.
 */
export interface SnapshotReader {
  /** Returns a revision's mark and time, or undefined if it has been garbage collected or does not exist yet. */
  findCommit(revision: Revision): Promise<Commit | undefined>
  /** Returns the text of the schema in force, or the empty string if none had been written. */
  schemaAt(at: RevisionId): Promise<string>
  /** Returns the filter's matches after the given key, sorted by `keyFields` in character code order. */
  read(filter: Filter, at: RevisionId, after?: RelationshipKey): RelationshipPages
  /**
   * Returns one list for each filter, with up to `limit` of its matches in any order. Each filter must name a resource
   * or a subject.
   */
  readEach(filters: readonly Filter[], at: RevisionId, limit: number): Promise<Relationship[][]>
  close(): Promise<void>
}

/**
 * A datastore. Its revisions are consecutive integers, and become visible in that order with no gaps, so a reader that
 * follows `readLog` up to `head` misses nothing.
 *
 * Wrappers copy a store with `{ ...store }`, so its methods must be own properties that work without `this`. See
 * `bindStoreMethods`.
 */
export interface Store extends SnapshotReader {
  /** A random id, fixed when the datastore was created. ZedTokens show its first 8 characters; the rest is secret. */
  readonly id: string
  /**
   * Registers the one listener that is called when there may be a new revision. Calls can be late or missing, so the
   * caller must also poll `head`.
   *
   * This method is also how the engine knows that other processes may write to the store. Without it, the engine never
   * polls and applies no staleness bound. So a shared store must define it, even if it never calls the listener.
   */
  readonly listen?: (listener: () => void) => void

  /** Returns the newest revision. It is no older than any revision that was committed before the call. */
  head(): Promise<RevisionId>
  /** Returns the marks of up to `count` revisions that end with `through`, oldest first. */
  readMarks(through: RevisionId, count: number): Promise<number[]>
  /** Returns the filter that is registered under a counter's name. Counters have no history. */
  findCounter(name: string): Promise<Filter | undefined>
  /** Returns every relationship at a revision, in whatever order is fastest. */
  readAll(at: RevisionId): RelationshipPages
  /**
   * Returns the changes of every revision after `after`, up to and including `through`. The order is the same on every
   * call, and within a revision all removals come before any addition.
   */
  readLog(after: RevisionId, through: RevisionId): AsyncIterable<LoggedChange>

  /**
   * Runs `work` in a transaction, one at a time. When the result resolves, the changes are durable. If `work` throws,
   * none of them is kept. If the commit itself fails they may have been kept: see `CommitInDoubtError`.
   */
  transact<T>(work: (transaction: Transaction) => Promise<T>): Promise<T>
  /**
   * Frees the revisions that had been superseded before `beforeMs`, and the relationships that had expired by then.
   * `keepFrom` and later revisions are always kept. Resolves to the number of relationship rows freed.
   *
   * Invariant: garbage collection neither corrupts a read nor holds up writers for long. It works in two phases:
   *
   * 1. It commits a new oldest revision. From then on, every read of an earlier revision fails (see `SnapshotReader`).
   * 2. Only then does it delete the rows that no remaining revision needs. So a reader that still passes its test
   *    cannot have missed a row, and needs no lock.
   *
   * The second phase runs in small transactions, and writers run between them. It can be cancelled, or end in a crash,
   * at any point, and the next run frees what is left. If another node is collecting, this call stops early.
   */
  collectGarbage(beforeMs: number, keepFrom: Revision, signal?: AbortSignal): Promise<number>
  /** Closes the store, after the transactions that have already been requested have finished. */
  close(): Promise<void>
}

export function revisionCollectedError(revision: Revision): CloveError {
  return new CloveError('revision_out_of_range', `revision ${revision} is older than the garbage collection window`)
}

export function revisionLostError(revision: Revision): CloveError {
  const message = `revision ${revision} is not in this datastore's history; was it restored, or did a failover lose commits?`
  return new CloveError('revision_out_of_range', message)
}

/**
 * The outcome of a commit is unknown, because the connection failed or timed out before the database answered.
 *
 * The transaction either committed whole or not at all, but the store cannot tell which. It must not report success,
 * since the write may be lost. It must not report a plain failure either, since the write may be in force. Nor does it
 * retry, which could apply the write twice. If the commit did happen, it appears in the change log like any other, and
 * the in-memory graph picks it up from there. The audit log records the call as in doubt.
 *
 * Every store that commits over a network must throw this when the reply to a commit is lost. The SQLite store has no
 * need to: after a failed commit, it reads its head again from the file.
 */
export class CommitInDoubtError extends CloveError {
  constructor(cause: unknown) {
    super('unavailable', `${messageOf(cause)}; the write may or may not have been made`, {}, { cause })
  }
}

export function duplicateKeyError(cause: unknown): CloveError {
  return new CloveError('already_exists', 'a relationship with one of these keys is already stored', {}, { cause })
}

/** Converts a store that is a class instance to a plain object with bound methods, which wrappers can spread. */
export function bindStoreMethods(store: Store): Store {
  return {
    id: store.id,
    listen: store.listen?.bind(store),
    head: store.head.bind(store),
    readMarks: store.readMarks.bind(store),
    findCommit: store.findCommit.bind(store),
    schemaAt: store.schemaAt.bind(store),
    findCounter: store.findCounter.bind(store),
    read: store.read.bind(store),
    readEach: store.readEach.bind(store),
    readAll: store.readAll.bind(store),
    readLog: store.readLog.bind(store),
    transact: store.transact.bind(store),
    collectGarbage: store.collectGarbage.bind(store),
    close: store.close.bind(store),
  }
}
