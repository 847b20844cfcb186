import { setTimeout as sleep } from 'node:timers/promises'
import type { Engine } from '../engine/engine.js'
import type { Store } from '../store/store.js'
import { type StoreTiming, timedStore } from '../store/wrappers/timing.js'
import type { AuditLog } from './audit/audit-log.js'
import type { Principal } from './access/principal.js'
import type { RateLimiter } from './access/rate-limiter.js'
import type { CallObserver } from './call-record.js'
import type { Callers } from './access/authenticator.js'
import type { ServeConsole } from './console-files.js'
import type { Admission } from './method-call.js'
import type { GrpcLimits } from './transport/limits.js'
import { GrpcServer } from './grpc/server.js'
import { HttpServer } from './http/server.js'
import { Listeners, type Placement, type RunningServer } from './net/listener-group.js'
import type { Logger } from './logger.js'
import { Metrics } from './telemetry/metrics.js'
import { metricsListener } from './telemetry/metrics-listener.js'
import { Router } from './router.js'
import { StandardServices } from './standard/services.js'
import type { TracingOptions } from './telemetry/tracing.js'

export interface ServeOptions {
  readonly store: Store
  /** Loads the graph, and closes the store if that fails. */
  readonly load: (store: Store) => Promise<Engine>
  readonly callers: Callers
  readonly rateLimiter?: RateLimiter
  readonly auditLog?: AuditLog
  readonly grpc?: Placement
  readonly http?: Placement
  readonly metrics?: Placement
  readonly corsOrigins?: readonly string[]
  readonly console?: ServeConsole
  readonly limits?: Partial<GrpcLimits>
  readonly tracing?: TracingOptions
  readonly hideVersion?: boolean
  readonly logger: Logger
}

/** A start that fails quickly never opens a port. A slow one opens them, so that health probes get an answer. */
const SILENT_LOADING_MS = 2000
const HEALTH_INTERVAL_MS = 250

/** Resolves once the graph is loaded. Until then health says NOT_SERVING, and calls wait. It owns the store and audit log. */
export function serve(options: ServeOptions): Promise<RunningServer> {
  const { logger, auditLog, rateLimiter, limits, corsOrigins } = options
  const listeners = new Listeners(logger)
  const standard = new StandardServices()
  const metrics = options.metrics && new Metrics()
  const queryObservers: ((timing: StoreTiming) => void)[] = metrics ? [(timing) => metrics.recordQuery(timing)] : []
  const observeQuery = (timing: StoreTiming): void => {
    for (const observe of queryObservers) observe(timing)
  }
  const loading = options.load(metrics || options.tracing ? timedStore(options.store, observeQuery) : options.store)
  const loaded = loading.catch(() => undefined)
  let engine: Engine | undefined
  let shuttingDown = false

  const observers: CallObserver[] = []
  if (metrics) observers.push((record) => metrics.recordCall(record))
  if (auditLog) observers.push((record) => auditLog.record(record))
  listeners.onDrained(async () => {
    await router.flush()
    await auditLog?.close()
  })
  listeners.onDrained(async () => {
    const closed = loaded.then((opened) => opened?.close())
    // A start that has failed, as on a port that is taken, does not wait for the rest of the graph.
    if (engine) await closed
    else closed.catch(() => {})
  })
  listeners.onShutdownAnnounced(() => {
    shuttingDown = true
    standard.setServing(false)
  })
  listeners.onDraining(() => {
    standard.stop()
    engine?.endWatches()
  })

  const theEngine = (): Engine | Promise<Engine> => engine ?? loading
  const admit = (authorization: string | undefined): Admission => ({
    principal: options.callers.identify(authorization),
    engine: theEngine,
  })
  function guard(principal: Principal): void {
    auditLog?.requireWorking()
    rateLimiter?.charge(principal)
  }
  const router = new Router({ admit, guard, observers, standard, hideVersion: options.hideVersion, logger })
  const isReady = (): boolean => engine?.isServing === true && !shuttingDown
  const healthCheck = setInterval(() => standard.setServing(isReady()), HEALTH_INTERVAL_MS).unref()
  listeners.onDraining(() => clearInterval(healthCheck))

  return listeners.starting(async () => {
    if (options.tracing) {
      const tracing = await (await import('./telemetry/tracing.js')).startTracing(options.tracing, logger)
      observers.push(tracing.observer)
      queryObservers.push(tracing.queryObserver)
      listeners.onDrained(tracing.close)
    }
    const ready = loading.then((opened) => {
      engine = opened
      metrics?.watchEngine(opened)
      standard.setServing(isReady())
    })
    await Promise.race([ready, sleep(SILENT_LOADING_MS, undefined, { ref: false })])
    if (metrics) await listeners.add('metrics', options.metrics, (tls) => metricsListener(metrics.registry, tls))
    await listeners.add(
      'HTTP',
      options.http,
      (tls) => new HttpServer({ router, isReady, tls, corsOrigins, limits, console: options.console, logger }),
    )
    await listeners.add(
      'gRPC',
      options.grpc,
      (tls) => new GrpcServer({ route: router.route, toStatus: router.toStatus, tls, limits }),
    )
    await ready
    listeners.logStarted()
  })
}
