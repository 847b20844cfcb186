// The public types of the client library, ending with the `Clove` interface. Users see these doc comments in their
// editor.

import type { CloveError } from '../model/errors.js'
import type { JsonObject } from '../model/json.js'
import type { Gate } from '../model/trace-gate.js'
import type {
  Checkable,
  Context,
  PermissionName,
  Reference,
  RelationName,
  RelationshipInput,
  RelationshipObject,
  SchemaTypes,
  SubjectType,
  TypeName,
  TypeOf,
} from './schema-types.js'

/** A relationship as reads return it. It can be passed to a write unchanged. */
export type Relationship<S extends SchemaTypes = SchemaTypes> = RelationshipObject<S> & { readonly expiresAt?: string }

/**
 * Selects relationships. A field that is left out matches anything. A `subjectRelation` of `''` matches only subjects
 * that have no relation.
 */
export interface Filter<S extends SchemaTypes = SchemaTypes> {
  readonly resourceType?: TypeName<S>
  readonly resourceId?: string
  readonly resourceIdPrefix?: string
  readonly relation?: RelationName<S, TypeName<S>>
  readonly subjectType?: TypeName<S>
  readonly subjectId?: string
  readonly subjectRelation?: Checkable<S, TypeName<S>> | ''
}

/** A condition on a write: at least one relationship must match the filter, or none may match it. */
export type Precondition<S extends SchemaTypes = SchemaTypes> =
  { readonly mustMatch: Filter<S> } | { readonly mustNotMatch: Filter<S> }

/**
 * How fresh the data for a query must be. `atLeastAsFresh` and `atExactSnapshot` take the `token` of an earlier result.
 * If you pass no consistency, a query sees every write that this client has made.
 */
export type Consistency =
  'minimize_latency' | 'fully_consistent' | { readonly atLeastAsFresh: string } | { readonly atExactSnapshot: string }

export interface Abortable {
  /** Cancels the call. */
  readonly signal?: AbortSignal
}

export interface WriteConditions<S extends SchemaTypes> {
  /** Conditions on the data as it is before the write. If one does not hold, nothing is written. */
  readonly preconditions?: readonly Precondition<S>[]
  /** Data that watchers receive along with the change. */
  readonly metadata?: { readonly [key: string]: unknown }
}

/** The argument of `write`. */
export interface Changes<S extends SchemaTypes = SchemaTypes> extends WriteConditions<S> {
  /** Relationships to create. The write fails if one of them already exists. */
  readonly create?: readonly RelationshipInput<S>[]
  /** Relationships to create or update. If one already exists, its caveat and expiry are replaced. */
  readonly touch?: readonly RelationshipInput<S>[]
  /** Relationships to delete. */
  readonly delete?: readonly RelationshipInput<S>[]
}

export interface DeleteOptions<S extends SchemaTypes> extends WriteConditions<S>, Abortable {
  /** The most relationships to delete. If more match, the call fails, unless `allowPartial` is set. */
  readonly limit?: number
  /** If more than `limit` relationships match, deletes `limit` of them instead of failing. */
  readonly allowPartial?: boolean
}

/** Options for checks and lookups. */
export interface AskOptions<S extends SchemaTypes = SchemaTypes> extends Abortable {
  /** Values for caveat parameters. */
  readonly context?: Context<S>
  /** How fresh the data must be. By default, the query sees every write that this client has made. */
  readonly consistency?: Consistency
  /**
   * Relationships to assume for this query only, as if they had been written with `touch`. Not available on SpiceDB.
   */
  readonly assuming?: readonly RelationshipInput<S>[]
}

export interface PageOptions {
  /** The most results to return. With a limit, each result has a `cursor`. */
  readonly limit?: number
  /**
   * Continues after the result that had this cursor, at the same revision. Repeat the limit and the other arguments.
   */
  readonly cursor?: string
}

export interface LookupOptions<S extends SchemaTypes> extends AskOptions<S>, PageOptions {
  /** Also returns results that depend on missing caveat context. By default they count as a no, as they do in `can`. */
  readonly includeConditional?: boolean
}

export interface LookupResourcesOptions<S extends SchemaTypes> extends LookupOptions<S> {
  /** Returns only this object and the resources under it, at any depth. Not available on SpiceDB. */
  readonly within?: Reference<S>
  /**
   * The relations that lead from a resource up to `within`. The default is every relation on the left of an arrow, such
   * as `parent` in `parent->view`.
   */
  readonly via?: readonly RelationName<S, TypeName<S>>[]
}

export interface ReadOptions extends PageOptions, Abortable {
  readonly consistency?: Consistency
}

export interface ImportOptions extends Abortable {
  /**
   * What to do with a relationship that already exists. `fail`, the default, rejects the whole import, which is one
   * transaction. `skip` keeps the stored relationship, and `touch` replaces it. These two use many transactions.
   */
  readonly onConflict?: 'fail' | 'skip' | 'touch'
}

export interface WatchOptions<S extends SchemaTypes> extends Abortable {
  /**
   * Starts after this revision: the token of a write, or of the last change that you handled. By default, the watch
   * starts when `watch` is called.
   */
  readonly after?: string
  /** Reports only the relationships that match one of these filters. */
  readonly filters?: readonly Filter<S>[]
  /** Also yields changes with no updates, whose only purpose is to advance the token. */
  readonly checkpoints?: boolean
}

/** The answer to a check. */
export interface Verdict {
  /** `conditional` means that the answer depends on caveat parameters that were not provided. */
  readonly result: 'yes' | 'no' | 'conditional'
  /** The caveat parameters that a conditional result needs. Empty for a yes or a no. */
  readonly missing: readonly string[]
}

export interface WithZedToken {
  /** The ZedToken of the revision that was read or written. It can be passed in `consistency`, or to `watch`. */
  readonly token: string
}

/** One check in a call to `checkMany`. */
export type Question<S extends SchemaTypes = SchemaTypes> = {
  [T in TypeName<S>]: {
    readonly resource: string extends T ? string : `${T}:${string}`
    readonly permission: Checkable<S, T>
    readonly subject: Reference<S>
    readonly context?: Context<S>
  }
}[TypeName<S>]

/** One result of `checkMany`: the answer, or the error of that check alone. */
export type BulkResult = (Verdict & WithZedToken) | { readonly result: 'error'; readonly error: CloveError }

/** One step of a check's trace: the subject's result for one permission or relation of one resource. */
export interface Explanation {
  readonly resource: string
  readonly permission: string
  /** `unknown` marks a step that failed without deciding the answer, or several steps that SpiceDB has merged. */
  readonly result: Verdict['result'] | 'unknown'
  /** The caveat parameters that a conditional result needs. */
  readonly missing: readonly string[]
  /** The names of the caveats that the result depends on. */
  readonly caveats: readonly string[]
  /**
   * The caveat on the relationship that leads to this step, with that caveat's own result. The step's `result` does not
   * take it into account. SpiceDB does not report it.
   */
  readonly gate?: Gate
  /** True if this step's sub-steps are shown elsewhere in the trace, as happens in a cycle. */
  readonly repeat: boolean
  /** The sub-steps that were evaluated for this step. */
  readonly steps: readonly Explanation[]
}

/** One resource or subject that a lookup found. */
export interface LookupResult extends Verdict {
  /** The object's id, without its type. `*` is a wildcard, which stands for every subject of the type. */
  readonly id: string
  /** Set only for a wildcard: the subjects that it excludes, definitely or conditionally. */
  readonly excluded?: readonly (Verdict & { readonly id: string })[]
  /** Set only if the lookup has a `limit`. Pass it as `cursor` to continue after this result. */
  readonly cursor?: string
}

/** One event of a watch: relationship updates, a schema change, or a checkpoint. */
export interface Change<S extends SchemaTypes = SchemaTypes> extends WithZedToken {
  readonly updates: readonly { readonly operation: 'touch' | 'delete'; readonly relationship: Relationship<S> }[]
  readonly schemaChanged: boolean
  /** The `metadata` that was passed to the write. */
  readonly metadata?: JsonObject
}

/**
 * A client for a permissions database, in this process (`open`) or on a server (`connect`). Every error is a
 * `CloveError`.
 */
export interface Clove<S extends SchemaTypes = SchemaTypes> {
  /** Replaces the schema. */
  writeSchema(text: string, options?: Abortable): Promise<WithZedToken>
  /** Returns the schema's text. Fails with `no_schema` if none has been written. */
  readSchema(options?: Abortable): Promise<string>

  /** Applies all of the changes, or none of them. */
  write(changes: Changes<S>, options?: Abortable): Promise<WithZedToken>
  /** Deletes the relationships that match a filter. `partial` is true if the call stopped at its `limit`. */
  delete(
    filter: Filter<S>,
    options?: DeleteOptions<S>,
  ): Promise<WithZedToken & { readonly count: number; readonly partial: boolean }>
  /**
   * Atomically deletes every relationship that has the object as its resource or in its subject. Not available on
   * SpiceDB.
   */
  deleteObject(
    object: Reference<S>,
    options?: WriteConditions<S> & Abortable,
  ): Promise<WithZedToken & { readonly count: number }>
  /** Loads many relationships. By default, it writes nothing if one of them already exists; see `onConflict`. */
  import(
    relationships: Iterable<RelationshipInput<S>> | AsyncIterable<RelationshipInput<S>>,
    options?: ImportOptions,
  ): Promise<{ readonly written: number; readonly skipped: number }>

  /**
   * Returns true if the subject definitely has the permission, and false for a no or a conditional result. An error is
   * thrown, and never returned as false.
   */
  can<R extends Reference<S>>(
    resource: R,
    permission: Checkable<S, TypeOf<R>>,
    subject: Reference<S>,
    options?: AskOptions<S>,
  ): Promise<boolean>
  /** Checks a permission. Unlike `can`, it tells a conditional result from a no, and returns a token. */
  check<R extends Reference<S>>(
    resource: R,
    permission: Checkable<S, TypeOf<R>>,
    subject: Reference<S>,
    options?: AskOptions<S>,
  ): Promise<Verdict & WithZedToken>
  /**
   * Runs several checks at one revision, and returns their results in the same order. A check that fails has the result
   * `error`. `options.context` applies to the checks that have no context of their own.
   */
  checkMany(queries: readonly Question<S>[], options?: AskOptions<S>): Promise<BulkResult[]>
  /** Checks a permission, and returns the tree of steps that led to the result. */
  explain<R extends Reference<S>>(
    resource: R,
    permission: Checkable<S, TypeOf<R>>,
    subject: Reference<S>,
    options?: AskOptions<S>,
  ): Promise<Explanation & WithZedToken>
  /**
   * Lists every permission that the subject has on the resource. Each conditional one comes with the caveat parameters
   * that it needs. Not available on SpiceDB.
   */
  permissions<R extends Reference<S>>(
    resource: R,
    subject: Reference<S>,
    options?: AskOptions<S>,
  ): Promise<
    WithZedToken & {
      readonly granted: readonly PermissionName<S, TypeOf<R>>[]
      readonly conditional: readonly {
        readonly permission: PermissionName<S, TypeOf<R>>
        readonly missing: readonly string[]
      }[]
    }
  >

  /** Lists the resources of one type on which the subject has the permission. */
  lookupResources<T extends TypeName<S>>(
    type: T,
    permission: Checkable<S, T>,
    subject: Reference<S>,
    options?: LookupResourcesOptions<S>,
  ): AsyncIterable<LookupResult>
  /** Lists the subjects of one type that have the permission on the resource. */
  lookupSubjects<R extends Reference<S>>(
    resource: R,
    permission: Checkable<S, TypeOf<R>>,
    subjectType: SubjectType<S>,
    options?: LookupOptions<S>,
  ): AsyncIterable<LookupResult>
  /** Lists the stored relationships that match a filter. */
  read(filter: Filter<S>, options?: ReadOptions): AsyncIterable<Relationship<S> & { readonly cursor?: string }>
  /** Lists every relationship, all at one revision. */
  export(options?: Pick<ReadOptions, 'consistency' | 'signal'>): AsyncIterable<Relationship<S>>
  /**
   * Yields each change once and in order, and resumes after a lost connection or a server restart. The watch runs until
   * you leave the loop, abort its signal or close the client.
   */
  watch(options?: WatchOptions<S>): AsyncIterable<Change<S>>

  /** Closes the database or the connection. Later calls fail with the code `closed`. */
  close(): Promise<void>
}
