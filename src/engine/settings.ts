// The engine's settings and their defaults. The server's flags and the library's options are translated into these.

import { totalmem } from 'node:os'

export interface EngineSettings {
  /** How long a superseded revision stays readable, and an expired relationship stays stored. */
  readonly gcWindowMs: number
  /** How often garbage is collected from the store. 0 turns that off. */
  readonly gcIntervalMs: number
  /**
   * The least time for which the graph keeps a superseded revision. Older ones are read from the store, more slowly.
   */
  readonly residentHistoryMs: number
  /** 0 loads the whole graph (resident mode). Any other value is the size of the cache in paged mode. */
  readonly memoryBudgetBytes: number
  /**
   * How often a store that other nodes write to is asked for its newest revision. A quarter of `maxStalenessMs` is used
   * if that is shorter.
   */
  readonly pollIntervalMs: number
  /** How long a node keeps answering from memory after it last confirmed that it had every revision. */
  readonly maxStalenessMs: number
  /** What `at_least_as_fresh` does with a token from another datastore. */
  readonly foreignTokens: 'full-consistency' | 'min-latency' | 'error'
  readonly readOnly: boolean
  /** How often an idle watch that asked for checkpoints gets one. */
  readonly watchHeartbeatMs: number

  readonly maxDepth: number
  readonly maxUpdates: number
  readonly maxPreconditions: number
  readonly maxBulkChecks: number
  readonly maxRequestContextBytes: number
  readonly maxStoredContextBytes: number
  readonly maxMetadataBytes: number
  // The largest `limit` that a request may state. A request that states none gets every result.
  readonly maxReadLimit: number
  readonly maxDeleteLimit: number
  readonly maxLookupLimit: number
  /** This and the next are the most results in one streamed message. */
  readonly maxExportPage: number
  readonly maxLookupBatchSize: number

  readonly clock: () => number
  /** Receives errors of background work, which have no request to fail. */
  readonly onError: (error: unknown) => void
  readonly onWarning: (message: string) => void
  readonly memoryLimitBytes: () => number
}

/** The memory that the machine, or the container, allows this process. */
function memoryLimitBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY)
}

export const DEFAULT_SETTINGS: EngineSettings = {
  gcWindowMs: 24 * 3_600_000,
  gcIntervalMs: 3 * 60_000,
  residentHistoryMs: 10_000,
  memoryBudgetBytes: 0,
  pollIntervalMs: 100,
  maxStalenessMs: 5000,
  foreignTokens: 'full-consistency',
  readOnly: false,
  watchHeartbeatMs: 1000,

  maxDepth: 1000,
  maxUpdates: 1000,
  maxPreconditions: 1000,
  maxBulkChecks: 10_000,
  maxRequestContextBytes: 4096,
  maxStoredContextBytes: 25_000,
  maxMetadataBytes: 65_000,
  maxReadLimit: 1000,
  maxDeleteLimit: 1000,
  maxLookupLimit: 1000,
  maxExportPage: 10_000,
  maxLookupBatchSize: 1000,

  clock: () => Date.now(),
  onError: (error) => process.emitWarning(error instanceof Error ? error : String(error)),
  onWarning: (message) => process.emitWarning(message),
  memoryLimitBytes,
}
