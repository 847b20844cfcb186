import type { Plan } from '../../evaluate/plan.js'
import type { Scope } from '../../evaluate/query.js'
import { Graph } from '../../graph/graph.js'
import { ListCache } from '../../graph/list-cache.js'
import { PagedReader } from '../../graph/paged-reader.js'
import { CloveError, unreachable } from '../../model/errors.js'
import type { Point, View } from '../../model/revision.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { revisionCollected, revisionLost, type Store } from '../../store/store.js'
import { type Consistency, MINIMIZE_LATENCY } from '../consistency.js'
import { type Caller, drive, throwIfAbandoned, throwIfShortOfMemory } from '../scheduler.js'
import type { Feed } from '../follow/log-follower.js'
import { fetchMisses } from './fetch-misses.js'
import type { Plans } from '../plan-cache.js'
import type { EngineSettings } from '../settings.js'
import type { Tokens } from '../zed-token.js'

export function foreignToken(): CloveError {
  return new CloveError('foreign_token', 'the ZedToken comes from another datastore')
}

/** Chooses the view that a request sees, and runs the evaluator in it, from memory or from the store. */
export class Snapshots {
  constructor(
    private readonly store: Store,
    private readonly feed: Feed,
    private readonly plans: Plans,
    private readonly tokens: Tokens,
    private readonly settings: EngineSettings,
  ) {}

  /** Gives a promise only when it has to ask the store. */
  choose(consistency: Consistency = MINIMIZE_LATENCY): View | Promise<View> {
    if (consistency.mode === 'at_exact_snapshot') return this.exactly(consistency.token)
    const wanted = this.leastWanted(consistency)
    if (wanted !== 'head' && this.serves(wanted)) return this.viewAt(this.feed.mirror.head)
    const inStore = wanted === undefined && this.feed.pointInStore()
    if (inStore) return this.viewAt(inStore)
    return this.catchUp(wanted === 'head' ? undefined : wanted).then((head) => this.viewAt(head))
  }

  /** Refuses the view of a cursor once it has left the garbage collection window. */
  async resume(view: View): Promise<View> {
    if (view.nowMs < this.windowStartMs()) {
      throw new CloveError('revision_out_of_range', 'the cursor is older than the garbage collection window')
    }
    await this.requireReadable(view)
    return view
  }

  /** A revision is readable if it was the newest at some time in the window, collected yet or not. */
  async requireReadable(point: Point): Promise<void> {
    const head = this.serves(point) ? this.feed.mirror.head : await this.catchUp(point)
    const { revision, mark } = point
    const { marks } = this.feed.mirror
    if (revision === head.revision) return
    const next = await this.store.commit(revision + 1)
    if (!next || next.committedAtMs < this.windowStartMs()) throw revisionCollected(revision)
    if (marks.of(revision) === mark) return
    const known = (await this.store.commit(revision))?.mark
    if (known !== mark) throw known === undefined ? revisionCollected(revision) : revisionLost(revision)
  }

  async planAt(point: Point): Promise<Plan> {
    return this.feed.mirror.planAt(point) ?? this.plans.of(await this.store.schemaAt(point))
  }

  /** `start` may be called several times, so it must have no effects. */
  evaluate<T>(view: View, caller: Caller, start: (scope: Scope) => Work<T>): T | Promise<T> {
    const { mirror } = this.feed
    const plan = mirror.planAt(view)
    if (!plan || !(mirror.content instanceof Graph)) return this.evaluatePaged(view, caller, start)
    const { maxDepth } = this.settings
    return mirror.run(
      mirror.content,
      view,
      (reader) => start({ plan, reader, maxDepth, nowMs: view.nowMs }),
      () => throwIfUnwise(caller),
    )
  }

  private async evaluatePaged<T>(view: View, caller: Caller, start: (scope: Scope) => Work<T>): Promise<T> {
    const { mirror } = this.feed
    const reader = new PagedReader(
      view,
      mirror.content instanceof ListCache && mirror.covers(view) ? mirror.content : undefined,
    )
    const scope = { plan: await this.planAt(view), reader, maxDepth: this.settings.maxDepth, nowMs: view.nowMs }
    const goOn = (): void => throwIfUnwise(caller)
    for (;;) {
      // After a miss, neither the run's answer nor its failure means anything.
      try {
        const result = await drive(start(scope), goOn)
        if (reader.misses === 0) return result
      } catch (error) {
        if (reader.misses === 0) throw error
        goOn()
      }
      await fetchMisses(this.store, view, reader, goOn)
    }
  }

  private viewAt({ revision, mark }: Point): View {
    return { revision, mark, nowMs: this.settings.clock() }
  }

  private async exactly(token: string): Promise<View> {
    const point = this.tokens.positionOf(token)
    if (!point) throw foreignToken()
    await this.requireReadable(point)
    return this.viewAt(point)
  }

  private leastWanted(consistency: Consistency): Point | 'head' | undefined {
    switch (consistency.mode) {
      case 'minimize_latency':
        return undefined
      case 'fully_consistent':
        return 'head'
      case 'at_least_as_fresh':
      case 'at_exact_snapshot': {
        const point = this.tokens.positionOf(consistency.token)
        if (point) return point
        if (this.settings.foreignTokens === 'error') throw foreignToken()
        return this.settings.foreignTokens === 'min-latency' ? undefined : 'head'
      }
      default:
        return unreachable(consistency)
    }
  }

  private serves(point: Point | undefined): boolean {
    return this.feed.isCurrent && (!point || this.feed.mirror.covers(point))
  }

  /** Gives the newest point, once it is sure that the history up to there includes `point`. */
  private async catchUp(point: Point | undefined): Promise<Point> {
    const head = await this.feed.sync()
    if (point && !(await this.leadsTo(point, head))) throw revisionLost(point.revision)
    return head
  }

  /**
   * Whether `point` is in the history that ends at `head`. Until the graph has reached `head`, it may hold a history
   * that the store has lost, so the store decides. If the store has collected the revision, the point is accepted
   * unless the marks in memory contradict it.
   */
  private async leadsTo(point: Point, head: Point): Promise<boolean> {
    if (point.revision > head.revision) return false
    const { mirror } = this.feed
    if (mirror.covers(head)) return mirror.covers(point)
    const commit = await this.store.commit(point.revision)
    return commit ? commit.mark === point.mark : !mirror.marks.contradicts(point)
  }

  private windowStartMs(): number {
    return this.settings.clock() - this.settings.gcWindowMs
  }
}

/** Whether long work should go on. */
function throwIfUnwise(caller: Caller): void {
  throwIfAbandoned(caller)
  throwIfShortOfMemory()
}
