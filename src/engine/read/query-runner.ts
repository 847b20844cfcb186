// Runs the evaluator in a view. If the in-memory graph holds the view, the query reads it directly. Otherwise it reads
// through a PagedReader, which is filled from the store.

import type { Plan } from '../../evaluate/plan.js'
import type { EvaluationScope } from '../../evaluate/query.js'
import { Graph } from '../../graph/graph.js'
import { ListCache } from '../../graph/list-cache.js'
import { PagedReader } from '../../graph/paged-reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import type { RevisionId, View } from '../../model/revision.js'
import type { Store } from '../../store/store.js'
import type { LogFollower } from '../follow/log-follower.js'
import type { PlanCache } from '../plan-cache.js'
import { type Caller, runSliced, throwIfCancelled, throwIfLowOnMemory } from '../scheduler.js'
import type { EngineSettings } from '../settings.js'
import { fetchMisses } from './fetch-misses.js'

/**
 * Evaluates queries in time slices, and stops one whose caller has cancelled or when the heap is nearly full. The
 * result is the same whether the data comes from memory or from the store.
 */
export class QueryRunner {
  constructor(
    private readonly store: Store,
    private readonly follower: LogFollower,
    private readonly plans: PlanCache,
    private readonly settings: EngineSettings,
  ) {}

  async planAt(revisionId: RevisionId): Promise<Plan> {
    return this.follower.memory.planAt(revisionId) ?? this.plans.planFor(await this.store.schemaAt(revisionId))
  }

  /**
   * Returns synchronously if the query needs neither the store nor a second time slice. `start` may be called several
   * times, so it must have no side effects.
   */
  evaluate<T>(view: View, caller: Caller, start: (scope: EvaluationScope) => Coroutine<T>): T | Promise<T> {
    const { memory } = this.follower
    const plan = memory.planAt(view)
    if (!plan || !(memory.data instanceof Graph)) return this.evaluatePaged(view, caller, start)
    const { maxDepth } = this.settings
    return memory.run(
      memory.data,
      view,
      (reader) => start({ plan, reader, maxDepth, nowMs: view.nowMs }),
      () => throwIfCancelledOrLowOnMemory(caller),
    )
  }

  /** Runs the query, fetches the lists that it missed, and repeats until a run misses nothing. */
  private async evaluatePaged<T>(
    view: View,
    caller: Caller,
    start: (scope: EvaluationScope) => Coroutine<T>,
  ): Promise<T> {
    const { memory } = this.follower
    // The cache is valid only for a view that memory has reached (see ListCache).
    const reader = new PagedReader(
      view,
      memory.data instanceof ListCache && memory.includes(view) ? memory.data : undefined,
    )
    const scope = { plan: await this.planAt(view), reader, maxDepth: this.settings.maxDepth, nowMs: view.nowMs }
    const throwIfStopped = (): void => throwIfCancelledOrLowOnMemory(caller)
    for (;;) {
      // A run that missed saw incomplete data, so both its answer and its error are discarded.
      try {
        const result = await runSliced(start(scope), throwIfStopped)
        if (reader.misses === 0) return result
      } catch (error) {
        if (reader.misses === 0) throw error
        throwIfStopped()
      }
      await fetchMisses(this.store, view, reader, throwIfStopped)
    }
  }
}

function throwIfCancelledOrLowOnMemory(caller: Caller): void {
  throwIfCancelled(caller)
  throwIfLowOnMemory()
}
