// The public types of `clovedb/rag`. Users see these doc comments in their editor.

import type { Consistency, Context } from '../../client/index.js'

/** The id of a resource or a subject. A number must be a safe integer. */
export type Id = string | number | bigint

/** What to check. The values given to `createAuthorizer` are defaults, and each call may override them. */
export interface QueryOptions {
  /** The object type of the documents. Default `document`. */
  readonly resourceType?: string
  /** The object type of the subject. Default `user`. */
  readonly subjectType?: string
  /** The permission to check. Default `view`. */
  readonly permission?: string
  /** Values for caveat parameters. A call's values are merged into the authorizer's. */
  readonly context?: Context
  readonly consistency?: Consistency
}

export interface CallOptions extends QueryOptions {
  readonly signal?: AbortSignal
}

/** A logger, such as `console` or a pino logger. It never receives a document's text. */
export interface RagLogger {
  debug?(fields: object, message: string): void
  error(fields: object, message: string): void
}

export interface AuthorizerOptions extends QueryOptions {
  /** A client from `open` or `connect`, with or without generated schema types. */
  readonly client: Record<'checkMany' | 'lookupResources', (...parameters: never[]) => unknown>
  /** The key in a document's `metadata` that holds its id, or a function that returns the id. Default `resource_id`. */
  readonly resourceIdKey?: string | ((document: never) => unknown)
  /** While the database cannot be reached, allows every document that has a valid id. Default false. */
  readonly failOpen?: boolean
  /** By default, errors go to the console. */
  readonly logger?: RagLogger
}

/** Statistics about one filter call. They contain no document text, so they are safe to log or to store in a graph. */
export interface FilterMetrics {
  readonly totalRetrieved: number
  readonly totalAuthorized: number
  /** The fraction of documents that were allowed, from 0 to 1. It is 0 if there were no documents. */
  readonly authorizationRate: number
  /** The ids that were denied, without duplicates, in order of first appearance. */
  readonly deniedResourceIds: readonly string[]
  /** The denied ids whose own check failed, as when a caveat cannot be evaluated. */
  readonly failedResourceIds: readonly string[]
  /** How many documents were dropped because they had no id. */
  readonly totalWithoutId: number
  readonly checkLatencyMs: number
  /** True if documents were allowed without a check, which happens only with `failOpen`. */
  readonly failedOpen: boolean
}

export interface FilterResult<D> extends FilterMetrics {
  readonly authorizedDocuments: D[]
}

/**
 * Your search function. It must return the best `limit` documents, best first. If `ids` is given, it should search only
 * among those resources. `ids` is never empty.
 */
export type Search<D> = (request: {
  readonly limit: number
  readonly ids?: string[]
  readonly signal?: AbortSignal
}) => Promise<readonly D[]> | readonly D[]

export interface RetrieveOptions extends CallOptions {
  /** How many documents to return. Default 4. */
  readonly k?: number
  /**
   * When to apply permissions. `pre` (prefilter) lists the allowed ids and passes them to the search. `post`
   * (postfilter) searches first and checks the results. `auto`, the default, uses `pre` if the subject may see at most
   * `maxIds` resources, and otherwise `post`.
   */
  readonly strategy?: 'auto' | 'pre' | 'post'
  /** The most ids to pass to the search. Default 1,000. With `pre`, the default is 100,000, and more is an error. */
  readonly maxIds?: number
  /** The most documents that `post` requests from the search. Default 1,000, or `k` if that is larger. */
  readonly maxFetched?: number
}

/**
 * The result of `retrieve`. `authorizedDocuments` holds the first `k` allowed documents, while the metrics count
 * everything that the last search returned.
 */
export interface RetrieveResult<D> extends FilterResult<D> {
  readonly strategy: 'pre' | 'post'
  /** True if `maxFetched` was reached with fewer than `k` documents, so more may exist. */
  readonly reachedBound: boolean
}

/**
 * Filters documents by a subject's permissions. A subject is written as `ann` or `user:ann`. A denial is a result, and
 * not an error. An invalid argument throws a `CloveError`, and so does an outage unless `failOpen` is set.
 */
export interface Authorizer {
  /** Returns the documents that the subject may see, in their original order. */
  filter<D>(documents: readonly D[], subject: Id, options?: CallOptions): Promise<FilterResult<D>>
  /** Like `filter`, for a list of resource ids. */
  filterIds<I extends Id>(ids: readonly I[], subject: Id, options?: CallOptions): Promise<FilterResult<I>>
  /** Returns true if the subject may see one resource. */
  can(resourceId: Id, subject: Id, options?: CallOptions): Promise<boolean>
  /**
   * Lists the id of every resource that the subject may see. Throws if there are more than `maxIds` (default 100,000).
   */
  allowedIds(subject: Id, options?: CallOptions & { readonly maxIds?: number }): Promise<string[]>
  /** Finds the best `k` documents that the subject may see. */
  retrieve<D>(search: Search<D>, subject: Id, options?: RetrieveOptions): Promise<RetrieveResult<D>>
}
