import { v1 } from '@authzed/authzed-node'
import { collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import type { Decoded, Encodable } from '../../api/codec.js'
import type { Method } from '../../api/method.js'
import { METHODS } from '../../api/methods.js'
import { StatusCode } from '../../api/status.js'
import type { Engine } from '../../engine/engine.js'
import type { StoreTiming } from '../../store/wrappers/timing.js'
import type { CallRecord } from '../call-record.js'
import { Distribution, Tally } from './fast-metrics.js'

const SECONDS = [0.0001, 0.0003, 0.001, 0.003, 0.006, 0.01, 0.018, 0.032, 0.056, 0.1, 0.178, 0.316, 0.562, 1, 5]
const COUNTS = [0, 1, 3, 10, 32, 100, 316, 1000, 3162, 10_000]
const GRPC_TYPES = { unary: 'unary', serverStream: 'server_stream', clientStream: 'client_stream' }
const CONSISTENCY_LABELS = {
  minimizeLatency: 'minlatency',
  fullyConsistent: 'full',
  atLeastAsFresh: 'atleast',
  atExactSnapshot: 'snapshot',
}

/** As Go's gRPC spells them, which is what dashboards match on. */
const CODE_LABELS = Array.from({ length: StatusCode.UNAUTHENTICATED + 1 }, (_, code) => {
  if (code === StatusCode.OK) return 'OK'
  if (code === StatusCode.CANCELLED) return 'Canceled'
  return StatusCode[code].toLowerCase().replace(/(?:^|_)(.)/g, (_match, letter: string) => letter.toUpperCase())
})

function labelsOf({ kind, info }: Method): Record<string, string> {
  return { grpc_type: GRPC_TYPES[kind], grpc_service: info.service.typeName, grpc_method: info.name }
}

type CheckReply = Encodable<v1.CheckPermissionResponse & v1.CheckBulkPermissionsResponse>

/** The server's Prometheus metrics, under SpiceDB's names where the meaning carries over. No label holds user text. */
export class Metrics {
  readonly registry = new Registry()
  /** Keyed by the method's number and the status code together. */
  private readonly handled = new Tally<number>(
    this.registry,
    'grpc_server_handled_total',
    'Calls that have ended.',
    (key) => ({
      ...labelsOf(METHODS[Math.floor(key / CODE_LABELS.length)]),
      grpc_code: CODE_LABELS[key % CODE_LABELS.length],
    }),
  )
  private readonly handling = new Distribution(
    this.registry,
    'grpc_server_handling_seconds',
    'How long calls took.',
    SECONDS,
    labelsOf,
  )
  private readonly answers = new Tally<number>(
    this.registry,
    'spicedb_v1_check_permissionship_total',
    'Answers to checks.',
    (answer) => ({
      permissionship: `PERMISSIONSHIP_${v1.CheckPermissionResponse_Permissionship[answer]}`,
    }),
  )
  private readonly updates = this.histogram(
    'spicedb_v1_write_relationships_updates',
    'Updates in one write or import.',
    ['kind'],
    COUNTS,
  )
  private readonly consistency = new Tally<keyof typeof CONSISTENCY_LABELS | undefined>(
    this.registry,
    'spicedb_middleware_consistency_assigned_total',
    'Reads, by consistency.',
    (mode) => ({ method: CONSISTENCY_LABELS[mode ?? 'minimizeLatency'], source: mode ? 'request' : 'server' }),
  )
  private readonly queries = this.histogram(
    'spicedb_datastore_query_latency',
    'Seconds that a query took.',
    ['operation'],
    SECONDS,
  )
  private readonly loaded = this.histogram(
    'spicedb_datastore_loaded_relationships_count',
    'Relationships that a query gave.',
    [],
    COUNTS,
  )
  private readonly collections = this.histogram(
    'spicedb_datastore_gc_duration_seconds',
    'How long a collection took.',
    [],
    [0.01, 0.1, 0.5, 1, 5, 10, 25, 60, 120],
  )

  constructor() {
    collectDefaultMetrics({ register: this.registry })
  }

  watchEngine(engine: Engine): void {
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
    if (operation === 'GarbageCollection') this.collections.observe(seconds)
    else this.queries.observe({ operation }, seconds)
    if (rows !== undefined) this.loaded.observe(rows)
  }

  recordCall({ method, code, durationMs, request, response }: CallRecord): void {
    this.handled.add(METHODS.indexOf(method) * CODE_LABELS.length + code)
    this.handling.observe(method, durationMs / 1000)
    if (request && response && method.writes) this.recordUpdates(request, response)
    if (code !== StatusCode.OK || !request) return

    if ('consistency' in request)
      this.consistency.add((request as Decoded<v1.CheckPermissionRequest>).consistency?.requirement)
    const { permissionship, pairs }: CheckReply = response ?? {}
    if (permissionship !== undefined) this.answers.add(permissionship)
    else
      for (const { item } of pairs ?? []) if (item?.permissionship !== undefined) this.answers.add(item.permissionship)
  }

  private recordUpdates(
    { updates = [] }: Partial<Decoded<v1.WriteRelationshipsRequest>>,
    { numLoaded }: Encodable<v1.ImportBulkRelationshipsResponse>,
  ): void {
    if (numLoaded !== undefined) this.updates.observe({ kind: 'OPERATION_CREATE' }, Number(numLoaded))
    for (const [operation, count] of tally(updates.map(({ operation }) => operation))) {
      this.updates.observe({ kind: `OPERATION_${v1.RelationshipUpdate_Operation[operation]}` }, count)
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
      // A datastore that is down must not take the other metrics with it.
      collect: async () => gauge.set(await Promise.resolve(read()).catch(() => Number.NaN)),
    })
  }
}

function tally(values: readonly number[]): Map<number, number> {
  const counts = new Map<number, number>()
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1)
  return counts
}
