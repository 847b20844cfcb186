import { memoryLimitBytes } from './follow/memory-monitor.js'

export interface EngineSettings {
  /** How long a superseded revision stays readable, and an expired relationship stays stored. */
  readonly gcWindowMs: number
  readonly gcIntervalMs: number
  /** How long, at least, the graph keeps a superseded revision. Older ones are read from the store, more slowly. */
  readonly residentHistoryMs: number
  /** Above 0, the graph is paged through a cache of this size instead of being loaded. */
  readonly memoryBudgetBytes: number
  /** How often a store that others write to is asked for its head. */
  readonly pollIntervalMs: number
  /** How long a node goes on answering after it was last sure that it had every revision. */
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
  // These cap a limit that a request states. A request with no limit gets everything.
  readonly maxReadLimit: number
  readonly maxDeleteLimit: number
  readonly maxLookupLimit: number
  readonly maxExportPage: number
  readonly maxLookupBatchSize: number

  readonly clock: () => number
  /** Told of failures that no request is waiting for. */
  readonly onError: (error: unknown) => void
  readonly onWarning: (message: string) => void
  readonly memoryLimitBytes: () => number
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
