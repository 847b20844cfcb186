import { check, checkMany } from '../evaluate/check/check.js'
import { expand, type PermissionTree } from '../evaluate/expand.js'
import { listPermissions } from '../evaluate/lookup/list-permissions.js'
import type { Listing } from '../evaluate/lookup/result-list.js'
import { lookupResources } from '../evaluate/lookup/lookup-resources.js'
import { lookupSubjects } from '../evaluate/lookup/lookup-subjects.js'
import type {
  Answer,
  CheckQuestion,
  ExpandQuestion,
  Found,
  PermissionsQuestion,
  ResourcesQuestion,
  Scope,
  SubjectsQuestion,
} from '../evaluate/query.js'
import { type TraceStep, traceMany } from '../evaluate/trace.js'
import { Graph } from '../graph/graph.js'
import { CloveError } from '../model/errors.js'
import type { Filter } from '../model/filter.js'
import type { Relationship, RelationshipKey } from '../model/relationship.js'
import type { Work } from '../model/concurrency/coroutine.js'
import type { Schema } from '../schema/schema.js'
import type { Store } from '../store/store.js'
import { assume } from './read/assumptions.js'
import { Collector } from './garbage-collector.js'
import { type Consistency, FULLY_CONSISTENT, MINIMIZE_LATENCY } from './consistency.js'
import { countMatches, setCounter } from './counters.js'
import { Cursors, positionOf } from './cursor.js'
import {
  type DeleteObjectRequest,
  type DeleteRequest,
  deleteObject,
  deleteRelationships,
} from './write/delete-relationships.js'
import type { Caller } from './scheduler.js'
import { exportPages } from './read/export-pages.js'
import { Feed } from './follow/log-follower.js'
import { importSpool, spoolRelationships } from './write/import-relationships.js'
import { requireRoomFor } from './follow/memory-monitor.js'
import { type Batch, type LookupPaging, Pager, type Paging } from './read/paging.js'
import { Plans, textOf } from './plan-cache.js'
import { checkLimit } from './request-limits.js'
import { DEFAULT_SETTINGS, type EngineSettings } from './settings.js'
import { Snapshots } from './read/consistency.js'
import { Spool } from './write/spool.js'
import { Tokens } from './zed-token.js'
import {
  validateCheck,
  validateChecks,
  validateExpand,
  validatePair,
  validateResourcesQuestion,
  validateSubjectsQuestion,
} from './read/validate-queries.js'
import { type WatchEvent, Watches, type WatchRequest } from './watch/watch-service.js'
import { type WriteRequest, writeRelationships } from './write/write-relationships.js'
import { bootstrap, type Seed, writeSchema } from './write/write-schema.js'
import { Writer } from './write/write-queue.js'

/** A result, and the ZedToken of the revision that it holds for. */
export interface At<T> {
  readonly value: T
  readonly token: string
}

export interface Deleted extends At<{ count: number; partial: boolean }> {
  /** Where the next batch of a partial deletion can start. */
  readonly next?: { readonly last: RelationshipKey; readonly cursor: string }
}

/** Relationships that hold for one question, and are never stored. */
export type Assumed = readonly Relationship[]

const NOBODY: Caller = {}

/** One datastore, ready to answer. Every interface of Clove ends here, so this is where input is validated. */
export class Engine {
  private readonly tokens: Tokens
  private readonly snapshots: Snapshots
  private readonly pager: Pager
  private readonly collector: Collector
  private readonly writer: Writer
  private readonly watches: Watches

  private constructor(
    private readonly store: Store,
    private readonly feed: Feed,
    private readonly plans: Plans,
    readonly settings: EngineSettings,
  ) {
    this.tokens = new Tokens(store.id)
    this.snapshots = new Snapshots(store, feed, plans, this.tokens, settings)
    this.pager = new Pager(store, this.snapshots, this.tokens)
    this.collector = new Collector(store, feed, settings)
    this.writer = new Writer(store, feed, plans, settings)
    this.watches = new Watches(store, feed, this.snapshots, this.tokens, settings)
  }

  /** Loads the graph, then runs `prepare`. The engine owns the store from here on, and closes it if either fails. */
  static async open(
    store: Store,
    settings: Partial<EngineSettings> = {},
    prepare?: (engine: Engine) => Promise<unknown>,
  ): Promise<Engine> {
    let engine: Engine | undefined
    try {
      const plans = new Plans()
      const whole = { ...DEFAULT_SETTINGS, ...settings }
      requireRoomFor(whole.memoryBudgetBytes)
      engine = new Engine(store, await Feed.start(store, plans, whole), plans, whole)
      await prepare?.(engine)
      return engine
    } catch (error) {
      await (engine ?? store).close()
      throw error
    }
  }

  /** What memory holds, recently deleted and expired relationships included. */
  get size(): { readonly relationships: number; readonly objects: number; readonly cacheBytes: number } {
    const { content } = this.feed.mirror
    if (content instanceof Graph)
      return { relationships: content.records.size, objects: content.objects.size, cacheBytes: 0 }
    return { relationships: content?.entryCount ?? 0, objects: 0, cacheBytes: content?.bytes ?? 0 }
  }

  /** Whether the graph has every revision that it must. */
  get isCurrent(): boolean {
    return this.feed.isCurrent
  }

  /** False while the node is cut off from its store, or reloading. A graph that is only catching up does not count. */
  get isServing(): boolean {
    return this.feed.isCurrent || this.feed.isCatchingUp
  }

  /** How far the graph is behind the store now, and how far it was when it last moved. */
  async lag(): Promise<{ readonly revisions: number; readonly ms: number }> {
    const { revision } = await this.store.head()
    const { head, lagMs } = this.feed.mirror
    return { revisions: Math.max(0, revision - head.revision), ms: lagMs }
  }

  async writeSchema(text: string, caller = NOBODY): Promise<string> {
    return this.tokens.of(await this.writer.submit(writeSchema(text, this.plans), caller))
  }

  async schema(consistency?: Consistency): Promise<At<Schema>> {
    const view = await this.snapshots.choose(consistency)
    return { value: (await this.snapshots.planAt(view)).schema, token: this.tokens.of(view) }
  }

  async readSchema(): Promise<At<string>> {
    const { value: schema, token } = await this.schema(FULLY_CONSISTENT)
    if (schema.definitions.size === 0) throw new CloveError('no_schema', 'no schema has been defined; write one first')
    return { value: await textOf(schema), token }
  }

  async bootstrap(seed: Seed, { overwrite = false } = {}): Promise<string> {
    const write = bootstrap(seed, (await this.plans.of(seed.schema)).schema, overwrite, this.settings)
    return this.tokens.of(await this.writer.submit(write, NOBODY))
  }

  async write(request: WriteRequest, caller = NOBODY): Promise<string> {
    return this.tokens.of(await this.writer.submit(writeRelationships(request, this.settings), caller))
  }

  async delete(request: DeleteRequest, caller = NOBODY): Promise<Deleted> {
    const cursors = new Cursors(this.store.id, ['delete', request.filter])
    const { at, last, ...value } = await this.writer.submit(
      deleteRelationships(request, cursors, this.settings),
      caller,
    )
    const next = last && { last, cursor: cursors.writer({ ...at, nowMs: 0 })(positionOf(last)) }
    return { value, token: this.tokens.of(at), next }
  }

  async deleteObject(request: DeleteObjectRequest, caller = NOBODY): Promise<At<number>> {
    const { at, count } = await this.writer.submit(deleteObject(request, this.settings), caller)
    return { value: count, token: this.tokens.of(at) }
  }

  async *read(filter: Filter, paging: Paging = {}, caller = NOBODY): AsyncIterable<Batch<Relationship>> {
    const limit = checkLimit(paging.limit, this.settings.maxReadLimit)
    yield* this.pager.relationships(tiedTo('read', filter, paging), filter, paging, limit, caller)
  }

  /** Creates all of the relationships in one revision, or none. Other writers wait only once the last has arrived. */
  async import(batches: AsyncIterable<readonly Relationship[]>, caller = NOBODY): Promise<At<number>> {
    this.writer.requireWritable()
    const spool = new Spool()
    try {
      const { value: schema } = await this.schema(FULLY_CONSISTENT)
      await spoolRelationships(batches, spool, schema, this.settings, caller)
      return { value: spool.count, token: this.tokens.of(await importSpool(this.writer, spool, schema, caller)) }
    } finally {
      await spool.close()
    }
  }

  /** Every match, from one snapshot. The limit is the size of a page, and a page holds one resource type. */
  async *export(filter: Filter | undefined, paging: Paging = {}, caller = NOBODY): AsyncIterable<Batch<Relationship>> {
    const pageSize = Math.min(checkLimit(paging.limit, this.settings.maxExportPage), this.settings.maxExportPage)
    const batches = this.pager.relationships(['export', filter], filter, paging, Number.POSITIVE_INFINITY, caller)
    yield* exportPages(batches, pageSize)
  }

  /** Never ends by itself. The first batch holds no change, and comes as soon as the watch has its starting point. */
  watch(request: WatchRequest, caller = NOBODY): AsyncIterable<readonly WatchEvent[]> {
    return this.watches.watch(request, caller)
  }

  /** Ends every watch, now and from now on, with `unavailable`, so that a shutdown need not wait for them. */
  endWatches(): void {
    this.watches.end()
  }

  /** Registers a counter, or without a filter removes it. */
  async setCounter(name: string, filter: Filter | undefined, caller = NOBODY): Promise<void> {
    await this.writer.submit(setCounter(name, filter), caller)
  }

  async count(name: string, caller = NOBODY): Promise<At<number>> {
    const view = await this.snapshots.choose(FULLY_CONSISTENT)
    return { value: await countMatches(this.store, name, view, caller), token: this.tokens.of(view) }
  }

  async check(
    question: CheckQuestion,
    consistency?: Consistency,
    caller = NOBODY,
    assuming?: Assumed,
  ): Promise<At<Answer>> {
    validateCheck(question, this.settings)
    return this.ask(consistency, caller, assuming, (scope) => check(scope, question))
  }

  /** All at one revision. A malformed question fails the call; any other failure belongs to its question. */
  async checkMany(
    questions: readonly CheckQuestion[],
    consistency?: Consistency,
    caller = NOBODY,
    assuming?: Assumed,
  ): Promise<At<(Answer | CloveError)[]>> {
    validateChecks(questions, this.settings)
    return this.ask(consistency, caller, assuming, (scope) => checkMany(scope, questions))
  }

  /** As `checkMany`, with every step that leads to each answer, and the schema that they follow. */
  async explain(
    questions: readonly CheckQuestion[],
    consistency?: Consistency,
    caller = NOBODY,
    assuming?: Assumed,
  ): Promise<At<{ traces: (TraceStep | CloveError)[]; schema: Schema }>> {
    validateChecks(questions, this.settings)
    return this.ask(consistency, caller, assuming, function* (scope) {
      return { traces: yield* traceMany(scope, questions), schema: scope.plan.schema }
    })
  }

  async listPermissions(
    question: PermissionsQuestion,
    consistency?: Consistency,
    caller = NOBODY,
    assuming?: Assumed,
  ): Promise<At<Found[]>> {
    validatePair(question, this.settings)
    return this.ask(consistency, caller, assuming, (scope) => listPermissions(scope, question))
  }

  async expand(question: ExpandQuestion, consistency?: Consistency, caller = NOBODY): Promise<At<PermissionTree>> {
    validateExpand(question)
    return this.ask(consistency, caller, undefined, (scope) => expand(scope, question))
  }

  async *lookupResources(
    question: ResourcesQuestion,
    paging: LookupPaging = {},
    caller = NOBODY,
  ): AsyncIterable<Batch<Found>> {
    validateResourcesQuestion(question)
    yield* this.lookup(tiedTo('resources', question, paging), paging, caller, (scope) =>
      lookupResources(scope, question),
    )
  }

  async *lookupSubjects(
    question: SubjectsQuestion,
    paging: LookupPaging = {},
    caller = NOBODY,
  ): AsyncIterable<Batch<Found>> {
    validateSubjectsQuestion(question, this.settings)
    yield* this.lookup(tiedTo('subjects', question, paging), paging, caller, (scope) => lookupSubjects(scope, question))
  }

  /** Runs the garbage collection that otherwise waits for its interval. Gives the number of rows freed. */
  collect(): Promise<number> {
    return this.collector.collect()
  }

  /** Finishes the writes that were accepted. */
  async close(): Promise<void> {
    this.watches.end()
    await this.writer.close()
    await this.collector.stop()
    this.feed.stop()
    this.pager.listings.clear()
    await this.store.close()
  }

  private ask<T>(
    consistency: Consistency | undefined,
    caller: Caller,
    assuming: Assumed | undefined,
    evaluation: (scope: Scope) => Work<T>,
  ): At<T> | Promise<At<T>> {
    const start = assume(assuming, this.settings, evaluation)
    return andThen(this.snapshots.choose(consistency), (view) =>
      andThen(this.snapshots.evaluate(view, caller, start), (value) => ({
        value,
        token: this.tokens.of(view),
      })),
    )
  }

  private lookup(
    request: unknown,
    paging: LookupPaging,
    caller: Caller,
    list: (scope: Scope) => Work<Listing>,
  ): AsyncIterable<Batch<Found>> {
    const limit = checkLimit(paging.limit, this.settings.maxLookupLimit)
    return this.pager.lookup(request, assume(paging.assuming, this.settings, list), paging, limit, caller)
  }
}

/** Most requests never wait, and an `await` at each layer would cost a good part of a check. */
function andThen<T, U>(value: T | Promise<T>, next: (value: T) => U | Promise<U>): U | Promise<U> {
  return value instanceof Promise ? value.then(next) : next(value)
}

/** What must stay the same for a cursor to be valid. */
function tiedTo(call: string, question: object, paging: LookupPaging): unknown {
  return [call, question, paging.consistency ?? MINIMIZE_LATENCY, paging.limit ?? 0, paging.assuming ?? []]
}
