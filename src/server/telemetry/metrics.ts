// Defines the server's Prometheus metrics, and updates them from finished calls, datastore queries and the engine's
// state.
//
// To add a metric of calls or queries, give `Metrics` a field and update it in `recordCall` or `recordQuery`. Use the
// classes of fast-metrics.ts if every call updates it. A value that is read from the engine at each scrape goes in
// `addEngineGauges`. Then add a row under "Metrics" in docs/operations.md.

import { v1 } from '@authzed/authzed-node'
import { collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import type { Decoded, Encodable } from '../../api/codec.js'
import type { Method } from '../../api/method.js'
import { METHODS } from '../../api/methods.js'
import { StatusCode } from '../../api/status.js'
import type { Engine } from '../../engine/engine.js'
import type { StoreTiming } from '../../store/wrappers/timing.js'
import type { CallRecord } from '../call-record.js'
import { FastCounter, FastHistogram } from './fast-metrics.js'

const LATENCY_BUCKETS = [0.0001, 0.0003, 0.001, 0.003, 0.006, 0.01, 0.018, 0.032, 0.056, 0.1, 0.178, 0.316, 0.562, 1, 5]
const COUNT_BUCKETS = [0, 1, 3, 10, 32, 100, 316, 1000, 3162, 10_000]
const GRPC_TYPES = { unary: 'unary', serverStream: 'server_stream', clientStream: 'client_stream' }
const CONSISTENCY_LABELS = {
  minimizeLatency: 'minlatency',
  fullyConsistent: 'full',
  atLeastAsFresh: 'atleast',
  atExactSnapshot: 'snapshot',
}

/** The status codes as Go's gRPC library spells them, because that is what existing dashboards match on. */
const CODE_LABELS = Array.from({ length: StatusCode.UNAUTHENTICATED + 1 }, (_, code) => {
  if (code === StatusCode.OK) return 'OK'
  if (code === StatusCode.CANCELLED) return 'Canceled'
  return StatusCode[code].toLowerCase().replace(/(?:^|_)(.)/g, (_match, letter: string) => letter.toUpperCase())
})

function methodLabels({ kind, info }: Method): Record<string, string> {
  return { grpc_type: GRPC_TYPES[kind], grpc_service: info.service.typeName, grpc_method: info.name }
}

type CheckReply = Encodable<v1.CheckPermissionResponse & v1.CheckBulkPermissionsResponse>

/**
 * The metrics of one server. They have SpiceDB's names wherever the meaning is the same. No label contains text from a
 * caller.
 */
export class Metrics {
  readonly registry = new Registry()
  /** The key combines the method's index in `METHODS` and the status code into one number. */
  private readonly handledCalls = new FastCounter<number>(
    this.registry,
    'grpc_server_handled_total',
    'Calls that have ended.',
    (key) => ({
      ...methodLabels(METHODS[Math.floor(key / CODE_LABELS.length)]),
      grpc_code: CODE_LABELS[key % CODE_LABELS.length],
    }),
  )
  private readonly callDurations = new FastHistogram(
    this.registry,
    'grpc_server_handling_seconds',
    'How long calls took.',
    LATENCY_BUCKETS,
    methodLabels,
  )
  private readonly checkResults = new FastCounter<number>(
    this.registry,
    'spicedb_v1_check_permissionship_total',
    'Answers to checks.',
    (answer) => ({
      permissionship: `PERMISSIONSHIP_${v1.CheckPermissionResponse_Permissionship[answer]}`,
    }),
  )
  private readonly updateCounts = this.histogram(
    'spicedb_v1_write_relationships_updates',
    'Updates in one write or import.',
    ['kind'],
    COUNT_BUCKETS,
  )
  private readonly consistencyModes = new FastCounter<keyof typeof CONSISTENCY_LABELS | undefined>(
    this.registry,
    'spicedb_middleware_consistency_assigned_total',
    'Reads, by consistency.',
    (mode) => ({ method: CONSISTENCY_LABELS[mode ?? 'minimizeLatency'], source: mode ? 'request' : 'server' }),
  )
  private readonly queryDurations = this.histogram(
    'spicedb_datastore_query_latency',
    'Seconds that a query took.',
    ['operation'],
    LATENCY_BUCKETS,
  )
  private readonly loadedRows = this.histogram(
    'spicedb_datastore_loaded_relationships_count',
    'Relationships that a query gave.',
    [],
    COUNT_BUCKETS,
  )
  private readonly gcDurations = this.histogram(
    'spicedb_datastore_gc_duration_seconds',
    'How long a collection took.',
    [],
    [0.01, 0.1, 0.5, 1, 5, 10, 25, 60, 120],
  )

  constructor() {
    collectDefaultMetrics({ register: this.registry })
  }

  addEngineGauges(engine: Engine): void {
    this.gauge(
      'clove_graph_relationships',
      'Relationships in memory, recently deleted ones included.',
      () => engine.size.relationships,
    )
    this.gauge('clove_graph_cache_bytes', 'The size of the cache, in paged mode.', () => engine.size.cacheBytes)
    this.gauge('clove_feed_current', '0 while the node is cut off from its datastore, or reloading.', () =>
      Number(engine.isCurrent),
    )
    this.gauge('clove_graph_objects', 'Objects in memory.', () => engine.size.objects)
    this.gauge(
      'clove_feed_lag_revisions',
      'Revisions that the graph is behind the datastore.',
      async () => (await engine.lag()).revisions,
    )
    this.gauge(
      'clove_feed_lag_seconds',
      'How long the newest revision took to reach the graph.',
      async () => (await engine.lag()).ms / 1000,
    )
  }

  recordQuery({ operation, seconds, rows }: StoreTiming): void {
    if (operation === 'GarbageCollection') this.gcDurations.observe(seconds)
    else this.queryDurations.observe({ operation }, seconds)
    if (rows !== undefined) this.loadedRows.observe(rows)
  }

  recordCall({ method, code, durationMs, request, response }: CallRecord): void {
    this.handledCalls.add(METHODS.indexOf(method) * CODE_LABELS.length + code)
    this.callDurations.observe(method, durationMs / 1000)
    if (request && response && method.isWrite) this.recordUpdates(request, response)
    if (code !== StatusCode.OK || !request) return

    if ('consistency' in request)
      this.consistencyModes.add((request as Decoded<v1.CheckPermissionRequest>).consistency?.requirement)
    const { permissionship, pairs }: CheckReply = response ?? {}
    if (permissionship !== undefined) this.checkResults.add(permissionship)
    else
      for (const { item } of pairs ?? [])
        if (item?.permissionship !== undefined) this.checkResults.add(item.permissionship)
  }

  private recordUpdates(
    { updates = [] }: Partial<Decoded<v1.WriteRelationshipsRequest>>,
    { numLoaded }: Encodable<v1.ImportBulkRelationshipsResponse>,
  ): void {
    if (numLoaded !== undefined) this.updateCounts.observe({ kind: 'OPERATION_CREATE' }, Number(numLoaded))
    for (const [operation, count] of countByValue(updates.map(({ operation }) => operation))) {
      this.updateCounts.observe({ kind: `OPERATION_${v1.RelationshipUpdate_Operation[operation]}` }, count)
    }
  }

  private histogram(name: string, help: string, labelNames: string[], buckets: number[]): Histogram {
    return new Histogram({ name, help, labelNames, buckets, registers: [this.registry] })
  }

  private gauge(name: string, help: string, read: () => number | Promise<number>): void {
    const gauge: Gauge = new Gauge({
      name,
      help,
      registers: [this.registry],
      // If the datastore is down, this gauge reads NaN and the other metrics are still served.
      collect: async () => gauge.set(await Promise.resolve(read()).catch(() => Number.NaN)),
    })
  }
}

function countByValue(values: readonly number[]): Map<number, number> {
  const counts = new Map<number, number>()
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1)
  return counts
}
