// Assembles the server behind `clove serve`: the engine, the router, and the gRPC, HTTP and metrics listeners. To
// follow a call from its socket to the engine, start with router.ts.
//
// On SIGTERM or SIGINT, src/cli/command/signals.ts shuts the server down in the order below. `serve` registers the
// steps as hooks, and `ListenerGroup` (net/listener-group.ts) runs them.
// 1. Health turns to NOT_SERVING. Calls are still served for the drain delay, so that load balancers can move away.
// 2. Watches, health watches and reflection streams are ended. They would otherwise use up the whole grace period.
// 3. The listeners stop accepting. Calls in progress get the grace period, and the rest then fail with UNAVAILABLE.
// 4. Tracing sends its remaining spans.
// 5. The engine finishes the writes that it has accepted, and closes the store.
// 6. The router passes on the records of those writes, and the audit log closes. This must come last, because a write
//    can commit after its call has ended and still has to be logged.

import { setTimeout as sleep } from 'node:timers/promises'
import type { Engine } from '../engine/engine.js'
import type { Store } from '../store/store.js'
import { type StoreTiming, withTiming } from '../store/wrappers/timing.js'
import type { Authenticator } from './access/authenticator.js'
import type { Principal } from './access/principal.js'
import type { RateLimiter } from './access/rate-limiter.js'
import type { AuditLog } from './audit/audit-log.js'
import type { CallObserver } from './call-record.js'
import type { ConsoleHandler } from './console-files.js'
import { GrpcServer } from './grpc/server.js'
import { HttpServer } from './http/server.js'
import type { Logger } from './logger.js'
import type { AuthenticatedCaller } from './method-call.js'
import { type ListenerConfig, ListenerGroup, type RunningServer } from './net/listener-group.js'
import { Router } from './router.js'
import { StandardServices } from './standard/services.js'
import { Metrics } from './telemetry/metrics.js'
import { createMetricsListener } from './telemetry/metrics-listener.js'
import type { TracingOptions } from './telemetry/tracing.js'
import type { TransportLimits } from './transport/limits.js'

export interface ServeOptions {
  readonly store: Store
  /** Opens the engine, which loads the graph. It must close the store if that fails. */
  readonly load: (store: Store) => Promise<Engine>
  readonly authenticator: Authenticator
  readonly rateLimiter?: RateLimiter
  readonly auditLog?: AuditLog
  readonly grpc?: ListenerConfig
  readonly http?: ListenerConfig
  readonly metrics?: ListenerConfig
  readonly corsOrigins?: readonly string[]
  readonly console?: ConsoleHandler
  readonly limits?: Partial<TransportLimits>
  readonly tracing?: TracingOptions
  readonly hideVersion?: boolean
  readonly logger: Logger
}

/**
 * How long to wait for the graph before opening the ports. A start that fails quickly then never opens one, and a slow
 * start still answers health probes.
 */
const MAX_LISTEN_DELAY_MS = 2000
const HEALTH_INTERVAL_MS = 250

/**
 * Starts the server, and resolves once the graph is loaded. Until then, health reports NOT_SERVING and calls wait. The
 * server owns the store and the audit log, and closes both.
 */
export function serve(options: ServeOptions): Promise<RunningServer> {
  const { logger, auditLog, rateLimiter, limits, corsOrigins } = options
  const listeners = new ListenerGroup(logger)
  const standard = new StandardServices()
  const metrics = options.metrics && new Metrics()
  const queryObservers: ((timing: StoreTiming) => void)[] = metrics ? [(timing) => metrics.recordQuery(timing)] : []
  const observeQuery = (timing: StoreTiming): void => {
    for (const observe of queryObservers) observe(timing)
  }
  const loading = options.load(metrics || options.tracing ? withTiming(options.store, observeQuery) : options.store)
  const loaded = loading.catch(() => undefined)
  let engine: Engine | undefined
  let isShuttingDown = false

  const observers: CallObserver[] = []
  if (metrics) observers.push((record) => metrics.recordCall(record))
  if (auditLog) observers.push((record) => auditLog.record(record))
  // `onDrained` hooks run in reverse order, so these are shutdown steps 6 and 5.
  listeners.onDrained(async () => {
    await router.flush()
    await auditLog?.close()
  })
  listeners.onDrained(async () => {
    const closed = loaded.then((opened) => opened?.close())
    // If the start has failed, for example on a port that is in use, do not wait for the graph to finish loading.
    if (engine) await closed
    else closed.catch(() => {})
  })
  listeners.onShutdownAnnounced(() => {
    isShuttingDown = true
    standard.setServing(false)
  })
  listeners.onDraining(() => {
    standard.stop()
    engine?.endWatches()
  })

  const getEngine = (): Engine | Promise<Engine> => engine ?? loading
  const authenticate = (authorization: string | undefined): AuthenticatedCaller => ({
    principal: options.authenticator.authenticate(authorization),
    engine: getEngine,
  })
  function requireAdmission(principal: Principal): void {
    auditLog?.requireWritable()
    rateLimiter?.consume(principal)
  }
  const router = new Router({
    authenticate,
    requireAdmission,
    observers,
    standard,
    hideVersion: options.hideVersion,
    logger,
  })
  const isReady = (): boolean => engine?.isServing === true && !isShuttingDown
  const healthTimer = setInterval(() => standard.setServing(isReady()), HEALTH_INTERVAL_MS).unref()
  listeners.onDraining(() => clearInterval(healthTimer))

  return listeners.startOrClose(async () => {
    if (options.tracing) {
      const tracing = await (await import('./telemetry/tracing.js')).startTracing(options.tracing, logger)
      observers.push(tracing.callObserver)
      queryObservers.push(tracing.queryObserver)
      listeners.onDrained(tracing.close)
    }
    const ready = loading.then((opened) => {
      engine = opened
      metrics?.addEngineGauges(opened)
      standard.setServing(isReady())
    })
    await Promise.race([ready, sleep(MAX_LISTEN_DELAY_MS, undefined, { ref: false })])
    if (metrics) await listeners.add('metrics', options.metrics, (tls) => createMetricsListener(metrics.registry, tls))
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
