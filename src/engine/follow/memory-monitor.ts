import { totalmem } from 'node:os'
import { getHeapStatistics } from 'node:v8'
import { MOST_EDGES } from '../../graph/edge-records.js'
import { CloveError } from '../../model/errors.js'
import type { EngineSettings } from '../settings.js'

const MIB = 2 ** 20
/** Arrays grow by being copied, so the end comes well before memory is full. */
const WARNING_SHARE = 0.5
const RELATIONSHIPS_PER_READING = 10_000

/** What the machine, or the container, lets this process have. */
export function memoryLimitBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY)
}

/** The cache lies on the JavaScript heap, and requests need room there too. */
export function requireRoomFor(budgetBytes: number): void {
  const most = getHeapStatistics().heap_size_limit / 2
  if (budgetBytes <= most) return
  const advice = `lower it, or run Node with --max-old-space-size=${Math.ceil((2 * budgetBytes) / MIB)}`
  throw new CloveError(
    'invalid_argument',
    `the memory budget is over half of Node's heap (${Math.floor(most / MIB)} MiB); ${advice}`,
  )
}

/** Warns when a resident graph nears what it can hold, and again at each further tenth of growth. */
export class MemoryGauge {
  private readAtSize = 0
  private warnAtShare = WARNING_SHARE

  constructor(private readonly settings: Pick<EngineSettings, 'memoryLimitBytes' | 'onWarning'>) {}

  see(relationships: number): void {
    if (relationships < this.readAtSize + RELATIONSHIPS_PER_READING) return
    this.readAtSize = relationships
    const [used, limit] = [process.memoryUsage.rss(), this.settings.memoryLimitBytes()]
    const share = Math.max(used / limit, relationships / MOST_EDGES)
    if (share < this.warnAtShare) return
    this.warnAtShare = share * 1.1
    this.settings.onWarning(
      `the graph is outgrowing memory: ${relationships} relationships of at most ${MOST_EDGES}, in ${Math.round(used / MIB)} ` +
        `of ${Math.round(limit / MIB)} MiB; add memory, or set a memory budget to page the graph`,
    )
  }
}
