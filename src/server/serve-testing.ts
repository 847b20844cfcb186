// Assembles the server behind `clove serve-testing`. It accepts any bearer token and gives each one its own in-memory
// datastore, so that tests can share a server without sharing data.

import { Engine } from '../engine/engine.js'
import type { EngineSettings } from '../engine/settings.js'
import type { BootstrapData } from '../engine/write/write-schema.js'
import { CloveError } from '../model/errors.js'
import { openMemoryStore } from '../store/sqlite/open.js'
import { unrestrictedPrincipal } from './access/authenticator.js'
import { GrpcServer } from './grpc/server.js'
import { HttpServer } from './http/server.js'
import type { Logger } from './logger.js'
import type { AuthenticatedCaller } from './method-call.js'
import { type ListenerConfig, ListenerGroup, type RunningServer } from './net/listener-group.js'
import { Router } from './router.js'
import { StandardServices } from './standard/services.js'
import type { TransportLimits } from './transport/limits.js'

export interface ServeTestingOptions {
  readonly bootstrapData?: BootstrapData
  readonly settings?: Partial<EngineSettings>
  readonly grpc?: ListenerConfig
  readonly readOnlyGrpc?: ListenerConfig
  readonly http?: ListenerConfig
  readonly readOnlyHttp?: ListenerConfig
  readonly limits?: Partial<TransportLimits>
  readonly logger: Logger
}

const MAX_TOKENS = 20_000
const GC_WINDOW_MS = 3_600_000

/** Calls with no token share one datastore. The read-only listeners serve the same datastores as the others. */
export async function serveTesting(options: ServeTestingOptions): Promise<RunningServer> {
  const { bootstrapData, settings, limits, logger } = options
  const engines = new Map<string, Promise<Engine>>()

  async function openEngine(): Promise<Engine> {
    return Engine.open(
      await openMemoryStore(),
      { gcWindowMs: GC_WINDOW_MS, ...settings },
      bootstrapData && ((engine) => engine.bootstrap(bootstrapData)),
    )
  }

  function engineFor(token: string): Promise<Engine> {
    let engine = engines.get(token)
    if (engine) return engine
    if (engines.size >= MAX_TOKENS) {
      throw new CloveError('resource_exhausted', `a test server holds at most ${MAX_TOKENS} datastores; restart it`)
    }
    engine = openEngine()
    engines.set(token, engine)
    return engine
  }

  const principal = unrestrictedPrincipal('test', '')
  const authenticate = (authorization = ''): AuthenticatedCaller => ({
    principal,
    engine: () => engineFor(authorization.replace(/^bearer /i, '')),
  })
  const forEachEngine = (action: (engine: Engine) => unknown): Promise<unknown> =>
    Promise.allSettled([...engines.values()].map((engine) => engine.then(action)))
  const standard = new StandardServices()
  const listeners = new ListenerGroup(logger)
  let isShuttingDown = false
  listeners.onShutdownAnnounced(() => {
    isShuttingDown = true
    standard.setServing(false)
  })
  listeners.onDraining(() => {
    standard.stop()
    void forEachEngine((engine) => engine.endWatches())
  })
  listeners.onDrained(async () => void (await forEachEngine((engine) => engine.close())))

  return listeners.startOrClose(async () => {
    // Bootstrap data that cannot be loaded should stop the start, rather than fail each test.
    await engineFor('')
    standard.setServing(true)
    for (const [prefix, http, grpc] of [
      ['read-only ', options.readOnlyHttp, options.readOnlyGrpc],
      ['', options.http, options.grpc],
    ] as const) {
      const router = new Router({ authenticate, standard, logger, readOnly: prefix !== '' })
      await listeners.add(
        `${prefix}HTTP`,
        http,
        (tls) => new HttpServer({ router, isReady: () => !isShuttingDown, tls, limits, logger }),
      )
      await listeners.add(
        `${prefix}gRPC`,
        grpc,
        (tls) => new GrpcServer({ route: router.route, toStatus: router.toStatus, tls, limits }),
      )
    }
    listeners.logStarted()
  })
}
