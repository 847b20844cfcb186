import { Engine } from '../engine/engine.js'
import type { EngineSettings } from '../engine/settings.js'
import type { Seed } from '../engine/write/write-schema.js'
import { CloveError } from '../model/errors.js'
import { openMemoryStore } from '../store/sqlite/open.js'
import { withEveryRight } from './access/authenticator.js'
import type { Admission } from './method-call.js'
import type { GrpcLimits } from './transport/limits.js'
import { GrpcServer } from './grpc/server.js'
import { HttpServer } from './http/server.js'
import { Listeners, type Placement, type RunningServer } from './net/listener-group.js'
import type { Logger } from './logger.js'
import { Router } from './router.js'
import { StandardServices } from './standard/services.js'

export interface ServeTestingOptions {
  readonly seed?: Seed
  readonly settings?: Partial<EngineSettings>
  readonly grpc?: Placement
  readonly readOnlyGrpc?: Placement
  readonly http?: Placement
  readonly readOnlyHttp?: Placement
  readonly limits?: Partial<GrpcLimits>
  readonly logger: Logger
}

const MOST_TOKENS = 20_000
const GC_WINDOW_MS = 3_600_000

/** Gives each bearer token, and the absence of one, a datastore of its own in memory. */
export async function serveTesting(options: ServeTestingOptions): Promise<RunningServer> {
  const { seed, settings, limits, logger } = options
  const engines = new Map<string, Promise<Engine>>()

  async function openEngine(): Promise<Engine> {
    return Engine.open(
      await openMemoryStore(),
      { gcWindowMs: GC_WINDOW_MS, ...settings },
      seed && ((engine) => engine.bootstrap(seed)),
    )
  }

  function engineFor(token: string): Promise<Engine> {
    let engine = engines.get(token)
    if (engine) return engine
    if (engines.size >= MOST_TOKENS) {
      throw new CloveError('resource_exhausted', `a test server holds at most ${MOST_TOKENS} datastores; restart it`)
    }
    engine = openEngine()
    engines.set(token, engine)
    return engine
  }

  const principal = withEveryRight('test', '')
  const admit = (authorization = ''): Admission => ({
    principal,
    engine: () => engineFor(authorization.replace(/^bearer /i, '')),
  })
  const eachEngine = (act: (engine: Engine) => unknown): Promise<unknown> =>
    Promise.allSettled([...engines.values()].map((engine) => engine.then(act)))
  const standard = new StandardServices()
  const listeners = new Listeners(logger)
  let shuttingDown = false
  listeners.onShutdownAnnounced(() => {
    shuttingDown = true
    standard.setServing(false)
  })
  listeners.onDraining(() => {
    standard.stop()
    void eachEngine((engine) => engine.endWatches())
  })
  listeners.onDrained(async () => void (await eachEngine((engine) => engine.close())))

  return listeners.starting(async () => {
    // A seed that cannot be loaded should stop the start, not fail each test.
    await engineFor('')
    standard.setServing(true)
    for (const [prefix, http, grpc] of [
      ['read-only ', options.readOnlyHttp, options.readOnlyGrpc],
      ['', options.http, options.grpc],
    ] as const) {
      const router = new Router({ admit, standard, logger, readOnly: prefix !== '' })
      await listeners.add(
        `${prefix}HTTP`,
        http,
        (tls) => new HttpServer({ router, isReady: () => !shuttingDown, tls, limits, logger }),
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
