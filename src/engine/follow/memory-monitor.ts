// Watches the use of RAM. It refuses a paged-mode budget that is too large for the heap. For a resident graph it only
// warns, as the graph approaches its limits.

import { getHeapStatistics } from 'node:v8'
import { MAX_EDGES } from '../../graph/edge-records.js'
import { CloveError } from '../../model/errors.js'
import type { EngineSettings } from '../settings.js'

const MIB = 2 ** 20
/** The graph's arrays grow by being copied, so memory runs out well before it is full. */
const WARNING_FRACTION = 0.5
const RELATIONSHIPS_PER_READING = 10_000

/** Throws if the budget is more than half of the JavaScript heap. The cache lives there, and requests need room too. */
export function requireHeapForBudget(budgetBytes: number): void {
  const maxBytes = getHeapStatistics().heap_size_limit / 2
  if (budgetBytes <= maxBytes) return
  const advice = `lower it, or run Node with --max-old-space-size=${Math.ceil((2 * budgetBytes) / MIB)}`
  throw new CloveError(
    'invalid_argument',
    `the memory budget is over half of Node's heap (${Math.floor(maxBytes / MIB)} MiB); ${advice}`,
  )
}

/**
 * Warns when a resident graph reaches half of the memory or the edges that it can have. It warns again whenever that
 * fraction has grown by a tenth: at 55%, then at 60.5%, and so on.
 */
export class MemoryMonitor {
  private lastObservedSize = 0
  private warnAtFraction = WARNING_FRACTION

  constructor(private readonly settings: Pick<EngineSettings, 'memoryLimitBytes' | 'onWarning'>) {}

  observe(relationships: number): void {
    if (relationships < this.lastObservedSize + RELATIONSHIPS_PER_READING) return
    this.lastObservedSize = relationships
    const [used, limit] = [process.memoryUsage.rss(), this.settings.memoryLimitBytes()]
    const fraction = Math.max(used / limit, relationships / MAX_EDGES)
    if (fraction < this.warnAtFraction) return
    this.warnAtFraction = fraction * 1.1
    this.settings.onWarning(
      `the graph is outgrowing memory: ${relationships} relationships of at most ${MAX_EDGES}, in ${Math.round(used / MIB)} ` +
        `of ${Math.round(limit / MIB)} MiB; add memory, or set a memory budget to page the graph`,
    )
  }
}
