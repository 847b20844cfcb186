import type { Plan } from '../../evaluate/plan.js'
import { Graph } from '../../graph/graph.js'
import { ListCache } from '../../graph/list-cache.js'
import type { GraphReader } from '../../graph/reader.js'
import { ResidentReader } from '../../graph/resident-reader.js'
import type { Point, Revision, View } from '../../model/revision.js'
import { Turns } from '../../model/concurrency/mutex.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { type LoggedChange, revisionLost, type Store } from '../../store/store.js'
import { drive, driveOn, runSlice } from '../scheduler.js'
import { KEPT_MARKS, Marks } from './recent-marks.js'
import { MemoryGauge } from './memory-monitor.js'
import type { Plans } from '../plan-cache.js'
import type { EngineSettings } from '../settings.js'

/**
 * What memory holds of one history's recent revisions: the whole graph, or with a memory budget a cache.
 * Only the log changes it, so it never holds what the store did not.
 */
export class Mirror {
  /** The revision after `head`, while only a part of it has been applied. */
  partial: Point | undefined
  /** How long after its commit the newest revision was applied. */
  lagMs = 0
  private oldest: Revision
  private schemas: { readonly since: Revision; readonly plan: Plan }[]
  private readonly held = new Set<{ readonly view: View }>()
  /** Growing and reclaiming both pause, and must not run into each other. */
  private readonly upkeep = new Turns()

  /** `head` is the newest revision that has been applied whole. There is no content once it has been abandoned. */
  private constructor(
    private readonly plans: Plans,
    private readonly gauge: MemoryGauge,
    public content: Graph | ListCache | undefined,
    public head: Point,
    readonly marks: Marks,
    plan: Plan,
  ) {
    this.oldest = head.revision
    this.schemas = [{ since: head.revision, plan }]
  }

  static async load(store: Store, plans: Plans, settings: EngineSettings): Promise<Mirror> {
    const head = await store.head()
    const { revision } = head
    const plan = await plans.of(await store.schemaAt(head))
    const marks = new Marks(revision, await store.marks(head, KEPT_MARKS))
    const gauge = new MemoryGauge(settings)
    const budget = settings.memoryBudgetBytes
    if (budget > 0)
      return new Mirror(plans, gauge, new ListCache(plans.vocabulary, revision, budget), head, marks, plan)
    const graph = new Graph(plans.vocabulary, revision)
    for await (const page of store.load(head)) {
      for (const relationship of page) graph.add(relationship, revision)
      gauge.see(graph.records.size)
    }
    return new Mirror(plans, gauge, graph, head, marks, plan)
  }

  get hasHistory(): boolean {
    return this.oldest < this.head.revision
  }

  /** Whether a point is in this history, as far as the marks that are kept can tell. */
  covers(point: Point): boolean {
    return this.content !== undefined && point.revision <= this.head.revision && !this.marks.contradicts(point)
  }

  /** Undefined for a point that memory does not hold. */
  planAt(point: Point): Plan | undefined {
    if (point.revision < this.oldest || !this.covers(point)) return undefined
    let at = this.schemas.length - 1
    while (this.schemas[at].since > point.revision) at--
    return this.schemas[at].plan
  }

  /** Runs work on a view that is in the graph now. Only work that has to pause needs the view kept, or a promise. */
  run<T>(
    graph: Graph,
    view: View,
    start: (reader: GraphReader) => Work<T>,
    beforeResuming: () => void,
  ): T | Promise<T> {
    const work = start(new ResidentReader(graph, view))
    const step = runSlice(work)
    if (step.done) return step.value
    const hold = { view }
    this.held.add(hold)
    return driveOn(work, beforeResuming).finally(() => this.held.delete(hold))
  }

  /** After a failure, a revision's first changes may come again. */
  async apply(change: LoggedChange): Promise<void> {
    const { revision, mark, schema, removed, added, completes } = change
    const { content } = this
    if (!content || (this.partial && this.partial.mark !== mark)) throw revisionLost(revision)
    this.partial = { revision, mark }
    if (schema !== undefined) {
      const plan = await this.plans.of(schema)
      this.schemas.push({ since: revision, plan })
    }
    const growth = content instanceof Graph && content.growthFor(added)
    if (growth) await this.upkeep.take(() => drive(growth))
    for (const relationship of removed) content.delete(relationship, revision)
    for (const relationship of added) content.add(relationship, revision)
    if (content instanceof Graph) this.gauge.see(content.records.size)
    this.lagMs = Math.max(0, Date.now() - change.committedAtMs)
    if (!completes) return
    this.head = this.partial
    this.partial = undefined
    this.marks.push(mark)
  }

  /** Frees what was deleted up to a revision, and what had expired by a time, as far as no reader needs it. */
  reclaim(through: Revision, expiredByMs?: number): Promise<void> {
    return this.upkeep.take(() => drive(this.reclaimUnheld(through, expiredByMs)))
  }

  private *reclaimUnheld(through: Revision, expiredByMs: number | undefined): Work<void> {
    const { content } = this
    this.oldest = Math.max(this.oldest, this.leastHeld('revision', Math.min(through, this.head.revision)))
    this.schemas = this.schemas.slice(this.schemas.findLastIndex(({ since }) => since <= this.oldest))
    if (!(content instanceof Graph)) return
    yield* content.reclaimDeleted(this.oldest)
    if (expiredByMs !== undefined) yield* content.reclaimExpired(() => this.leastHeld('nowMs', expiredByMs))
  }

  private leastHeld(part: keyof View, atMost: number): number {
    let least = atMost
    for (const { view } of this.held) least = Math.min(least, view[part])
    return least
  }
}
