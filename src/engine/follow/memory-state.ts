// What a node holds in memory: the relationships, the plans and the marks of recent revisions. LogFollower applies
// changes to it, and GarbageCollector reclaims its history.
//
// The lifetime of a view: a query that reads the graph must find every edge of its view there until it ends.
//
// 1. A view is read from the graph only if `planAt` finds it, which means that its revision is not older than `oldest`.
//    Any other view is read from the store.
// 2. Writes never disturb a view. They only add edges, and mark edges as deleted at later revisions.
// 3. Only `reclaim` frees edges. It runs on the same thread, so it cannot interrupt a query's first time slice.
// 4. A query that needs more slices pins its view before it pauses. `reclaim` frees nothing that a pinned view can see,
//    judged both by its revision and by its clock reading.
// 5. A query may start while `reclaim` is paused. It cannot choose a revision that is being freed, because `reclaim`
//    raises `oldest` first. Nor can it see an expired edge that is being freed: those expired before the garbage
//    collection window, and a cursor with so old a clock reading is rejected.
//
// If the whole state is discarded after a restore, running queries keep their reference to the old graph and finish on
// it.

import type { Plan } from '../../evaluate/plan.js'
import { Graph } from '../../graph/graph.js'
import { ListCache } from '../../graph/list-cache.js'
import type { GraphReader } from '../../graph/reader.js'
import { ResidentReader } from '../../graph/resident-reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { Mutex } from '../../model/concurrency/mutex.js'
import type { Revision, RevisionId, View } from '../../model/revision.js'
import { type LoggedChange, revisionLostError, type Store } from '../../store/store.js'
import type { PlanCache } from '../plan-cache.js'
import { resumeSliced, runSlice, runSliced } from '../scheduler.js'
import type { EngineSettings } from '../settings.js'
import { MemoryMonitor } from './memory-monitor.js'
import { KEPT_MARKS, RecentMarks } from './recent-marks.js'

/**
 * The recent revisions of one history of the store. `data` is the whole graph in resident mode, and a cache in paged
 * mode. It gets data only from the store's committed revisions. A revision becomes visible as `head` only when all of
 * it has been applied.
 */
export class MemoryState {
  /** The revision after `head`, while only some of its changes have been applied. */
  partlyApplied: RevisionId | undefined
  /** How long after its commit the last change was applied. */
  lagMs = 0
  /** The oldest revision that can still be read from memory. */
  private oldest: Revision
  private schemas: { readonly since: Revision; readonly plan: Plan }[]
  private readonly pinnedViews = new Set<{ readonly view: View }>()
  /** Growing and reclaiming both pause in the middle of changing the graph, so they must not overlap. */
  private readonly maintenance = new Mutex()

  /** `data` becomes undefined when LogFollower discards this state. */
  private constructor(
    private readonly plans: PlanCache,
    private readonly monitor: MemoryMonitor,
    public data: Graph | ListCache | undefined,
    public head: RevisionId,
    readonly marks: RecentMarks,
    plan: Plan,
  ) {
    this.oldest = head.revision
    this.schemas = [{ since: head.revision, plan }]
  }

  static async load(store: Store, plans: PlanCache, settings: EngineSettings): Promise<MemoryState> {
    const head = await store.head()
    const { revision } = head
    const plan = await plans.planFor(await store.schemaAt(head))
    const marks = new RecentMarks(revision, await store.readMarks(head, KEPT_MARKS))
    const monitor = new MemoryMonitor(settings)
    const budget = settings.memoryBudgetBytes
    if (budget > 0)
      return new MemoryState(plans, monitor, new ListCache(plans.symbols, revision, budget), head, marks, plan)
    const graph = new Graph(plans.symbols, revision)
    for await (const page of store.readAll(head)) {
      for (const relationship of page) graph.add(relationship, revision)
      monitor.observe(graph.records.size)
    }
    return new MemoryState(plans, monitor, graph, head, marks, plan)
  }

  get hasHistory(): boolean {
    return this.oldest < this.head.revision
  }

  /**
   * Whether a revision is at or before `head` in this history. A revision whose mark is too old to be remembered is
   * assumed to be.
   */
  includes(revisionId: RevisionId): boolean {
    return this.data !== undefined && revisionId.revision <= this.head.revision && !this.marks.contradicts(revisionId)
  }

  /** Returns the plan of the schema in force at a revision, or undefined if memory does not hold that revision. */
  planAt(revisionId: RevisionId): Plan | undefined {
    if (revisionId.revision < this.oldest || !this.includes(revisionId)) return undefined
    let at = this.schemas.length - 1
    while (this.schemas[at].since > revisionId.revision) at--
    return this.schemas[at].plan
  }

  /**
   * Runs a query on a view that the graph holds now. If it ends in its first slice, the result is returned
   * synchronously. Otherwise the view is pinned until it ends.
   */
  run<T>(
    graph: Graph,
    view: View,
    start: (reader: GraphReader) => Coroutine<T>,
    beforeResuming: () => void,
  ): T | Promise<T> {
    const work = start(new ResidentReader(graph, view))
    const step = runSlice(work)
    if (step.done) return step.value
    const pin = { view }
    this.pinnedViews.add(pin)
    return resumeSliced(work, beforeResuming).finally(() => this.pinnedViews.delete(pin))
  }

  /**
   * Applies the next change of the log. After a failure, it is safe to apply a revision again from its first change.
   */
  async apply(change: LoggedChange): Promise<void> {
    const { revision, mark, schema, removed, added, endsRevision } = change
    const { data } = this
    if (!data || (this.partlyApplied && this.partlyApplied.mark !== mark)) throw revisionLostError(revision)
    this.partlyApplied = { revision, mark }
    if (schema !== undefined) {
      const plan = await this.plans.planFor(schema)
      this.schemas.push({ since: revision, plan })
    }
    const growth = data instanceof Graph && data.reserveFor(added)
    if (growth) await this.maintenance.runExclusive(() => runSliced(growth))
    for (const relationship of removed) data.delete(relationship, revision)
    for (const relationship of added) data.add(relationship, revision)
    if (data instanceof Graph) this.monitor.observe(data.records.size)
    this.lagMs = Math.max(0, Date.now() - change.committedAtMs)
    if (!endsRevision) return
    this.head = this.partlyApplied
    this.partlyApplied = undefined
    this.marks.push(mark)
  }

  /**
   * Frees the edges that were deleted at or before `through`, or had expired by `expiredByMs`, unless a pinned view
   * needs them.
   */
  reclaim(through: Revision, expiredByMs?: number): Promise<void> {
    return this.maintenance.runExclusive(() => runSliced(this.reclaimUnpinned(through, expiredByMs)))
  }

  private *reclaimUnpinned(through: Revision, expiredByMs: number | undefined): Coroutine<void> {
    const { data } = this
    this.oldest = Math.max(this.oldest, this.oldestPinned('revision', Math.min(through, this.head.revision)))
    this.schemas = this.schemas.slice(this.schemas.findLastIndex(({ since }) => since <= this.oldest))
    if (!(data instanceof Graph)) return
    yield* data.reclaimDeleted(this.oldest)
    if (expiredByMs !== undefined) yield* data.reclaimExpired(() => this.oldestPinned('nowMs', expiredByMs))
  }

  private oldestPinned(part: keyof View, atMost: number): number {
    let least = atMost
    for (const { view } of this.pinnedViews) least = Math.min(least, view[part])
    return least
  }
}
