// The engine: the one entry point to a datastore, which the server, the embedded library and the command line all call.
// It validates each request and passes it to one of four parts:
//
// - read/ chooses the view that a request sees, and runs the evaluator in it.
// - write/ queues writes and commits them to the store.
// - follow/ applies the store's change log to the in-memory graph.
// - watch/ streams the change log to watchers.

import { check, checkMany } from '../evaluate/check/check.js'
import { expand, type PermissionTree } from '../evaluate/expand.js'
import { listPermissions } from '../evaluate/lookup/list-permissions.js'
import { lookupResources } from '../evaluate/lookup/lookup-resources.js'
import { lookupSubjects } from '../evaluate/lookup/lookup-subjects.js'
import type { ResultList } from '../evaluate/lookup/result-list.js'
import type {
  Answer,
  CheckQuery,
  EvaluationScope,
  ExpandQuery,
  LookupMatch,
  PermissionsQuery,
  ResourcesQuery,
  SubjectsQuery,
} from '../evaluate/query.js'
import { type TraceStep, traceMany } from '../evaluate/trace.js'
import { Graph } from '../graph/graph.js'
import type { Coroutine } from '../model/concurrency/coroutine.js'
import { CloveError } from '../model/errors.js'
import type { Filter } from '../model/filter.js'
import type { Relationship, RelationshipKey } from '../model/relationship.js'
import type { Schema } from '../schema/schema.js'
import type { Store } from '../store/store.js'
import { countMatches, setCounter } from './counters.js'
import { CursorCodec, keyToPosition } from './cursor.js'
import { LogFollower } from './follow/log-follower.js'
import { requireHeapForBudget } from './follow/memory-monitor.js'
import { GarbageCollector } from './garbage-collector.js'
import { formattedSchema, PlanCache } from './plan-cache.js'
import { withAssumptions } from './read/assumptions.js'
import { type Consistency, FULLY_CONSISTENT, MINIMIZE_LATENCY, ViewSelector } from './read/consistency.js'
import { exportPages } from './read/export-pages.js'
import { type Batch, type LookupPaging, Pager, type Paging } from './read/paging.js'
import { QueryRunner } from './read/query-runner.js'
import {
  validateCheck,
  validateChecks,
  validateExpand,
  validatePermissionsQuery,
  validateResourcesQuery,
  validateSubjectsQuery,
} from './read/validate-queries.js'
import { validateLimit } from './request-limits.js'
import type { Caller } from './scheduler.js'
import { DEFAULT_SETTINGS, type EngineSettings } from './settings.js'
import { type WatchEvent, type WatchRequest, WatchService } from './watch/watch-service.js'
import {
  type DeleteObjectRequest,
  type DeleteRequest,
  deleteObject,
  deleteRelationships,
} from './write/delete-relationships.js'
import { importSpool, spoolRelationships } from './write/import-relationships.js'
import { Spool } from './write/spool.js'
import { WriteQueue } from './write/write-queue.js'
import { type WriteRequest, writeRelationships } from './write/write-relationships.js'
import { type BootstrapData, bootstrap, writeSchema } from './write/write-schema.js'
import { TokenCodec } from './zed-token.js'

/** A result, with the ZedToken of the revision at which it was read or written. */
export interface WithToken<T> {
  readonly value: T
  readonly token: string
}

export interface DeleteResult extends WithToken<{ count: number; partial: boolean }> {
  /** Where the next batch of a partial deletion can start. */
  readonly next?: { readonly last: RelationshipKey; readonly cursor: string }
}

/** Relationships that hold for one query, and are never stored. */
export type Assumed = readonly Relationship[]

const NO_CALLER: Caller = {}

/**
 * One open datastore. Every method validates its input, so callers may pass what a user sent.
 *
 * A write resolves only when it is durable, and every later read on this engine sees it. A read sees a single revision,
 * or fails; LogFollower explains how fresh that revision is.
 */
export class Engine {
  private readonly tokens: TokenCodec
  private readonly views: ViewSelector
  private readonly queries: QueryRunner
  private readonly pager: Pager
  private readonly garbageCollector: GarbageCollector
  private readonly writeQueue: WriteQueue
  private readonly watches: WatchService

  private constructor(
    private readonly store: Store,
    private readonly follower: LogFollower,
    private readonly plans: PlanCache,
    readonly settings: EngineSettings,
  ) {
    this.tokens = new TokenCodec(store.id)
    this.views = new ViewSelector(store, follower, this.tokens, settings)
    this.queries = new QueryRunner(store, follower, plans, settings)
    this.pager = new Pager(store, this.views, this.queries, this.tokens)
    this.garbageCollector = new GarbageCollector(store, follower, settings)
    this.writeQueue = new WriteQueue(store, follower, plans, settings)
    this.watches = new WatchService(store, follower, this.views, this.queries, this.tokens, settings)
  }

  /** Loads the graph, then runs `prepare`. The engine owns the store from here on, and closes it if either fails. */
  static async open(
    store: Store,
    settings: Partial<EngineSettings> = {},
    prepare?: (engine: Engine) => Promise<unknown>,
  ): Promise<Engine> {
    let engine: Engine | undefined
    try {
      const plans = new PlanCache()
      const allSettings = { ...DEFAULT_SETTINGS, ...settings }
      requireHeapForBudget(allSettings.memoryBudgetBytes)
      engine = new Engine(store, await LogFollower.start(store, plans, allSettings), plans, allSettings)
      await prepare?.(engine)
      return engine
    } catch (error) {
      await (engine ?? store).close()
      throw error
    }
  }

  /** Counts what is held in memory, including deleted and expired relationships that have not been reclaimed yet. */
  get size(): { readonly relationships: number; readonly objects: number; readonly cacheBytes: number } {
    const { data } = this.follower.memory
    if (data instanceof Graph) return { relationships: data.records.size, objects: data.objects.size, cacheBytes: 0 }
    return { relationships: data?.entryCount ?? 0, objects: 0, cacheBytes: data?.bytes ?? 0 }
  }

  /** Whether the in-memory graph is fresh enough to answer from. */
  get isCurrent(): boolean {
    return this.follower.isCurrent
  }

  /**
   * Whether the node can answer reads. It cannot while it is cut off from its store, or reloading. It can while the
   * graph is only catching up, since reads then go to the store.
   */
  get isServing(): boolean {
    return this.follower.isCurrent || this.follower.isCatchingUp
  }

  /**
   * How many revisions the graph is behind the store now, and how long after its commit the last change was applied.
   */
  async lag(): Promise<{ readonly revisions: number; readonly ms: number }> {
    const { revision } = await this.store.head()
    const { head, lagMs } = this.follower.memory
    return { revisions: Math.max(0, revision - head.revision), ms: lagMs }
  }

  async writeSchema(text: string, caller = NO_CALLER): Promise<string> {
    return this.tokens.encode(await this.writeQueue.submit(writeSchema(text, this.plans), caller))
  }

  async schema(consistency?: Consistency): Promise<WithToken<Schema>> {
    const view = await this.views.select(consistency)
    return { value: (await this.queries.planAt(view)).schema, token: this.tokens.encode(view) }
  }

  async readSchema(): Promise<WithToken<string>> {
    const { value: schema, token } = await this.schema(FULLY_CONSISTENT)
    if (schema.definitions.size === 0) throw new CloveError('no_schema', 'no schema has been defined; write one first')
    return { value: await formattedSchema(schema), token }
  }

  /** Writes a schema and relationships into an empty datastore, or with `overwrite` replaces everything. */
  async bootstrap(seed: BootstrapData, { overwrite = false } = {}): Promise<string> {
    const write = bootstrap(seed, (await this.plans.planFor(seed.schema)).schema, overwrite, this.settings)
    return this.tokens.encode(await this.writeQueue.submit(write, NO_CALLER))
  }

  async write(request: WriteRequest, caller = NO_CALLER): Promise<string> {
    return this.tokens.encode(await this.writeQueue.submit(writeRelationships(request, this.settings), caller))
  }

  async delete(request: DeleteRequest, caller = NO_CALLER): Promise<DeleteResult> {
    const cursors = new CursorCodec(this.store.id, ['delete', request.filter])
    const { at, last, ...value } = await this.writeQueue.submit(
      deleteRelationships(request, cursors, this.settings),
      caller,
    )
    const next = last && { last, cursor: cursors.encoderFor({ ...at, nowMs: 0 })(keyToPosition(last)) }
    return { value, token: this.tokens.encode(at), next }
  }

  async deleteObject(request: DeleteObjectRequest, caller = NO_CALLER): Promise<WithToken<number>> {
    const { at, count } = await this.writeQueue.submit(deleteObject(request, this.settings), caller)
    return { value: count, token: this.tokens.encode(at) }
  }

  async *read(filter: Filter, paging: Paging = {}, caller = NO_CALLER): AsyncIterable<Batch<Relationship>> {
    const limit = validateLimit(paging.limit, this.settings.maxReadLimit)
    yield* this.pager.relationships(cursorScope('read', filter, paging), filter, paging, limit, caller)
  }

  /**
   * Creates all of the relationships in one revision, or none of them. They are buffered first, so a slow sender does
   * not block other writers.
   */
  async import(batches: AsyncIterable<readonly Relationship[]>, caller = NO_CALLER): Promise<WithToken<number>> {
    this.writeQueue.requireWritable()
    const spool = new Spool()
    try {
      const { value: schema } = await this.schema(FULLY_CONSISTENT)
      await spoolRelationships(batches, spool, schema, this.settings, caller)
      return {
        value: spool.count,
        token: this.tokens.encode(await importSpool(this.writeQueue, spool, schema, caller)),
      }
    } finally {
      await spool.close()
    }
  }

  /** Streams every match from one view. Here `limit` is the size of a page, and each page holds one resource type. */
  async *export(
    filter: Filter | undefined,
    paging: Paging = {},
    caller = NO_CALLER,
  ): AsyncIterable<Batch<Relationship>> {
    const pageSize = Math.min(validateLimit(paging.limit, this.settings.maxExportPage), this.settings.maxExportPage)
    const batches = this.pager.relationships(['export', filter], filter, paging, Number.POSITIVE_INFINITY, caller)
    yield* exportPages(batches, pageSize)
  }

  /**
   * Streams changes until it is cancelled or fails. The first batch holds no change, and comes as soon as the watch has
   * its starting revision.
   */
  watch(request: WatchRequest, caller = NO_CALLER): AsyncIterable<readonly WatchEvent[]> {
    return this.watches.watch(request, caller)
  }

  /** Fails every current and future watch with `unavailable`, so that a shutdown need not wait for them. */
  endWatches(): void {
    this.watches.end()
  }

  /** Registers a counter, or without a filter removes it. */
  async setCounter(name: string, filter: Filter | undefined, caller = NO_CALLER): Promise<void> {
    await this.writeQueue.submit(setCounter(name, filter), caller)
  }

  async count(name: string, caller = NO_CALLER): Promise<WithToken<number>> {
    const view = await this.views.select(FULLY_CONSISTENT)
    return { value: await countMatches(this.store, name, view, caller), token: this.tokens.encode(view) }
  }

  async check(
    query: CheckQuery,
    consistency?: Consistency,
    caller = NO_CALLER,
    assuming?: Assumed,
  ): Promise<WithToken<Answer>> {
    validateCheck(query, this.settings)
    return this.runQuery(consistency, caller, assuming, (scope) => check(scope, query))
  }

  /**
   * Answers all queries at one revision. A malformed query fails the whole call. Any other error is returned in the
   * place of that query's answer.
   */
  async checkMany(
    queries: readonly CheckQuery[],
    consistency?: Consistency,
    caller = NO_CALLER,
    assuming?: Assumed,
  ): Promise<WithToken<(Answer | CloveError)[]>> {
    validateChecks(queries, this.settings)
    return this.runQuery(consistency, caller, assuming, (scope) => checkMany(scope, queries))
  }

  /** Like `checkMany`, but returns a trace of each answer, and the schema that the traces refer to. */
  async explain(
    queries: readonly CheckQuery[],
    consistency?: Consistency,
    caller = NO_CALLER,
    assuming?: Assumed,
  ): Promise<WithToken<{ traces: (TraceStep | CloveError)[]; schema: Schema }>> {
    validateChecks(queries, this.settings)
    return this.runQuery(consistency, caller, assuming, function* (scope) {
      return { traces: yield* traceMany(scope, queries), schema: scope.plan.schema }
    })
  }

  async listPermissions(
    query: PermissionsQuery,
    consistency?: Consistency,
    caller = NO_CALLER,
    assuming?: Assumed,
  ): Promise<WithToken<LookupMatch[]>> {
    validatePermissionsQuery(query, this.settings)
    return this.runQuery(consistency, caller, assuming, (scope) => listPermissions(scope, query))
  }

  async expand(query: ExpandQuery, consistency?: Consistency, caller = NO_CALLER): Promise<WithToken<PermissionTree>> {
    validateExpand(query)
    return this.runQuery(consistency, caller, undefined, (scope) => expand(scope, query))
  }

  async *lookupResources(
    query: ResourcesQuery,
    paging: LookupPaging = {},
    caller = NO_CALLER,
  ): AsyncIterable<Batch<LookupMatch>> {
    validateResourcesQuery(query)
    yield* this.lookup(cursorScope('resources', query, paging), paging, caller, (scope) =>
      lookupResources(scope, query),
    )
  }

  async *lookupSubjects(
    query: SubjectsQuery,
    paging: LookupPaging = {},
    caller = NO_CALLER,
  ): AsyncIterable<Batch<LookupMatch>> {
    validateSubjectsQuery(query, this.settings)
    yield* this.lookup(cursorScope('subjects', query, paging), paging, caller, (scope) => lookupSubjects(scope, query))
  }

  /** Runs garbage collection now, without waiting for its interval. Returns the number of rows freed. */
  collect(): Promise<number> {
    return this.garbageCollector.collect()
  }

  /** Ends the watches, finishes the writes that were accepted, and closes the store. */
  async close(): Promise<void> {
    this.watches.end()
    await this.writeQueue.close()
    await this.garbageCollector.stop()
    this.follower.stop()
    this.pager.lookupCache.clear()
    await this.store.close()
  }

  private runQuery<T>(
    consistency: Consistency | undefined,
    caller: Caller,
    assuming: Assumed | undefined,
    evaluation: (scope: EvaluationScope) => Coroutine<T>,
  ): WithToken<T> | Promise<WithToken<T>> {
    const start = withAssumptions(assuming, this.settings, evaluation)
    return andThen(this.views.select(consistency), (view) =>
      andThen(this.queries.evaluate(view, caller, start), (value) => ({
        value,
        token: this.tokens.encode(view),
      })),
    )
  }

  private lookup(
    request: unknown,
    paging: LookupPaging,
    caller: Caller,
    list: (scope: EvaluationScope) => Coroutine<ResultList>,
  ): AsyncIterable<Batch<LookupMatch>> {
    const limit = validateLimit(paging.limit, this.settings.maxLookupLimit)
    return this.pager.lookup(request, withAssumptions(paging.assuming, this.settings, list), paging, limit, caller)
  }
}

/**
 * Like `then`, but stays synchronous if the value is not a promise. Most checks never wait, and an `await` at each
 * layer would be a large part of their cost.
 */
function andThen<T, U>(value: T | Promise<T>, next: (value: T) => U | Promise<U>): U | Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value)
}

/** The arguments that a cursor is signed over. They must be the same in every call that uses the cursor. */
function cursorScope(call: string, query: object, paging: LookupPaging): unknown {
  return [call, query, paging.consistency ?? MINIMIZE_LATENCY, paging.limit ?? 0, paging.assuming ?? []]
}
