import type { CloveError } from '../model/errors.js'
import type { Gate } from '../model/trace-gate.js'
import type { JsonObject } from '../model/json.js'
import type {
  Checkable,
  Context,
  PermissionName,
  Reference,
  RelationName,
  RelationshipInput,
  RelationshipParts,
  SchemaTypes,
  SubjectType,
  TypeName,
  TypeOf,
} from './schema-types.js'

/** A relationship as reads give it. It can be passed back to a write as it is. */
export type Relationship<S extends SchemaTypes = SchemaTypes> = RelationshipParts<S> & { readonly expiresAt?: string }

/** An absent field matches anything. A `subjectRelation` of `''` matches subjects that have none. */
export interface Filter<S extends SchemaTypes = SchemaTypes> {
  readonly resourceType?: TypeName<S>
  readonly resourceId?: string
  readonly resourceIdPrefix?: string
  readonly relation?: RelationName<S, TypeName<S>>
  readonly subjectType?: TypeName<S>
  readonly subjectId?: string
  readonly subjectRelation?: Checkable<S, TypeName<S>> | ''
}

export type Precondition<S extends SchemaTypes = SchemaTypes> =
  { readonly mustMatch: Filter<S> } | { readonly mustNotMatch: Filter<S> }

/** Without one, a question sees every write that this client has made. */
export type Consistency =
  'minimize_latency' | 'fully_consistent' | { readonly atLeastAsFresh: string } | { readonly atExactSnapshot: string }

export interface Abortable {
  readonly signal?: AbortSignal
}

export interface WriteConditions<S extends SchemaTypes> {
  /** Judged on the state before the write. */
  readonly preconditions?: readonly Precondition<S>[]
  /** Shown to watchers with the change. */
  readonly metadata?: { readonly [key: string]: unknown }
}

export interface Changes<S extends SchemaTypes = SchemaTypes> extends WriteConditions<S> {
  /** Fails if one exists. */
  readonly create?: readonly RelationshipInput<S>[]
  /** Creates, or replaces the caveat and expiry. */
  readonly touch?: readonly RelationshipInput<S>[]
  readonly delete?: readonly RelationshipInput<S>[]
}

export interface DeleteOptions<S extends SchemaTypes> extends WriteConditions<S>, Abortable {
  /** More matches than this is an error, unless `allowPartial` is set. */
  readonly limit?: number
  readonly allowPartial?: boolean
}

export interface AskOptions<S extends SchemaTypes = SchemaTypes> extends Abortable {
  readonly context?: Context<S>
  readonly consistency?: Consistency
  /** Relationships that hold for this question alone, as if touched. Needs Clove. */
  readonly assuming?: readonly RelationshipInput<S>[]
}

export interface PageOptions {
  /** At most this many results, each with a `cursor`. */
  readonly limit?: number
  /** Goes on after that result, at its revision. Repeat the other arguments and the limit. */
  readonly cursor?: string
}

export interface LookupOptions<S extends SchemaTypes> extends AskOptions<S>, PageOptions {
  /** Also gives the results that hang on missing context. Without this, like `can`, a lookup takes them for no. */
  readonly includeConditional?: boolean
}

export interface ResourcesOptions<S extends SchemaTypes> extends LookupOptions<S> {
  /** Keeps only this object and what lies under it. Needs Clove. */
  readonly within?: Reference<S>
  /** The relations that lead up to `within`. By default, those that the schema's arrows start from. */
  readonly via?: readonly RelationName<S, TypeName<S>>[]
}

export interface ReadOptions extends PageOptions, Abortable {
  readonly consistency?: Consistency
}

export interface ImportOptions extends Abortable {
  /** For a relationship that exists. With `fail`, the default, the import is one transaction; otherwise it is many. */
  readonly onConflict?: 'fail' | 'skip' | 'touch'
}

export interface WatchOptions<S extends SchemaTypes> extends Abortable {
  /** The token of a write, or of the last change that was handled. By default, the watch starts at the call. */
  readonly after?: string
  readonly filters?: readonly Filter<S>[]
  /** Also gives changes with no updates, only to move the token on. */
  readonly checkpoints?: boolean
}

export interface Verdict {
  readonly result: 'yes' | 'no' | 'conditional'
  /** The caveat parameters that a conditional result lacks. */
  readonly missing: readonly string[]
}

/** A ZedToken: the revision that a result holds for. */
export interface Dated {
  readonly token: string
}

export type Question<S extends SchemaTypes = SchemaTypes> = {
  [T in TypeName<S>]: {
    readonly resource: string extends T ? string : `${T}:${string}`
    readonly permission: Checkable<S, T>
    readonly subject: Reference<S>
    readonly context?: Context<S>
  }
}[TypeName<S>]

export type BulkResult = (Verdict & Dated) | { readonly result: 'error'; readonly error: CloveError }

export interface Explanation {
  readonly resource: string
  readonly permission: string
  /** `unknown` for a step that failed without deciding the answer, or for several that SpiceDB has merged. */
  readonly result: Verdict['result'] | 'unknown'
  readonly missing: readonly string[]
  /** The names of the caveats that the result hangs on. */
  readonly caveats: readonly string[]
  /** The caveat on the relationship that leads to this step, which `result` does not include. Needs Clove. */
  readonly gate?: Gate
  /** Set if this step's own steps are shown elsewhere, as in a cycle. */
  readonly repeat: boolean
  readonly steps: readonly Explanation[]
}

export interface LookupResult extends Verdict {
  readonly id: string
  /** Only when the id is `*`: the subjects that it does not, or may not, cover. */
  readonly excluded?: readonly (Verdict & { readonly id: string })[]
  readonly cursor?: string
}

export interface Change<S extends SchemaTypes = SchemaTypes> extends Dated {
  readonly updates: readonly { readonly operation: 'touch' | 'delete'; readonly relationship: Relationship<S> }[]
  readonly schemaChanged: boolean
  readonly metadata?: JsonObject
}

/** A permissions database, in this process or on a server. Every failure is a `CloveError`. */
export interface Clove<S extends SchemaTypes = SchemaTypes> {
  writeSchema(text: string, options?: Abortable): Promise<Dated>
  readSchema(options?: Abortable): Promise<string>

  /** Makes all of the changes or none. */
  write(changes: Changes<S>, options?: Abortable): Promise<Dated>
  /** Deletes a filter's matches. `partial` says that the limit was reached. */
  delete(
    filter: Filter<S>,
    options?: DeleteOptions<S>,
  ): Promise<Dated & { readonly count: number; readonly partial: boolean }>
  /** Deletes, at once, every relationship that has the object as its resource or in its subject. Needs Clove. */
  deleteObject(
    object: Reference<S>,
    options?: WriteConditions<S> & Abortable,
  ): Promise<Dated & { readonly count: number }>
  import(
    relationships: Iterable<RelationshipInput<S>> | AsyncIterable<RelationshipInput<S>>,
    options?: ImportOptions,
  ): Promise<{ readonly written: number; readonly skipped: number }>

  /** True only for a definite yes. A failure throws. */
  can<R extends Reference<S>>(
    resource: R,
    permission: Checkable<S, TypeOf<R>>,
    subject: Reference<S>,
    options?: AskOptions<S>,
  ): Promise<boolean>
  check<R extends Reference<S>>(
    resource: R,
    permission: Checkable<S, TypeOf<R>>,
    subject: Reference<S>,
    options?: AskOptions<S>,
  ): Promise<Verdict & Dated>
  /** One result for each question, in order, all at one revision. `options.context` is for those that have none. */
  checkMany(questions: readonly Question<S>[], options?: AskOptions<S>): Promise<BulkResult[]>
  /** A check, with every step that leads to its result. */
  explain<R extends Reference<S>>(
    resource: R,
    permission: Checkable<S, TypeOf<R>>,
    subject: Reference<S>,
    options?: AskOptions<S>,
  ): Promise<Explanation & Dated>
  /** Every permission that the subject holds on the resource, and what each conditional one lacks. Needs Clove. */
  permissions<R extends Reference<S>>(
    resource: R,
    subject: Reference<S>,
    options?: AskOptions<S>,
  ): Promise<
    Dated & {
      readonly granted: readonly PermissionName<S, TypeOf<R>>[]
      readonly conditional: readonly {
        readonly permission: PermissionName<S, TypeOf<R>>
        readonly missing: readonly string[]
      }[]
    }
  >

  lookupResources<T extends TypeName<S>>(
    type: T,
    permission: Checkable<S, T>,
    subject: Reference<S>,
    options?: ResourcesOptions<S>,
  ): AsyncIterable<LookupResult>
  lookupSubjects<R extends Reference<S>>(
    resource: R,
    permission: Checkable<S, TypeOf<R>>,
    subjectType: SubjectType<S>,
    options?: LookupOptions<S>,
  ): AsyncIterable<LookupResult>
  read(filter: Filter<S>, options?: ReadOptions): AsyncIterable<Relationship<S> & { readonly cursor?: string }>
  /** Every relationship, from one snapshot. */
  export(options?: Pick<ReadOptions, 'consistency' | 'signal'>): AsyncIterable<Relationship<S>>
  /** Gives each change once and in order, across lost connections and restarts, until it is left, aborted or closed. */
  watch(options?: WatchOptions<S>): AsyncIterable<Change<S>>

  close(): Promise<void>
}
