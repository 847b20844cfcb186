import { resolve } from 'node:path'
import { Engine } from '../../engine/engine.js'
import type { Seed } from '../../engine/write/write-schema.js'
import { readBootstrapFiles } from '../../files/bootstrap-files.js'
import { CloveError, hasCode } from '../../model/errors.js'
import { formatAddress, isLoopback } from '../../server/net/address.js'
import { consoleFiles } from '../../server/console-files.js'
import type { Placement, RunningServer } from '../../server/net/listener-group.js'
import type { Logger } from '../../server/logger.js'
import { serve } from '../../server/serve.js'
import type { Store } from '../../store/store.js'
import { engineOf, openServedStore } from '../datastore/open.js'
import type { Flags } from '../flags/table.js'
import { KEY_FILE } from '../../server/access/key-file.js'
import { placementOf } from '../flags/listener.js'
import { auditLogOf, callersOf, isLocal, rateLimiterOf } from './access.js'
import { commonSettings, connectionLimits, type SERVE_FLAGS, shutdownOf, tracingOf } from './flags.js'
import { runUntilSignal } from '../command/signals.js'

type ServeFlags = Flags<typeof SERVE_FLAGS>

function withConsole(flags: ServeFlags): ServeFlags {
  const { values, given } = flags
  if (!values.console) return flags
  if (given.has('http-enabled') && !values['http-enabled'])
    throw new CloveError('invalid_argument', '--console uses the HTTP API, which --http-enabled=false turns off')
  return { values: { ...values, 'http-enabled': true }, given: new Set([...given, 'http-enabled']) }
}

export async function runServe(typed: ServeFlags, logger: Logger): Promise<void> {
  const flags = withConsole(typed)
  const { values } = flags
  const local = isLocal(flags)
  const [grpc, http, metrics] = (['grpc', 'http', 'metrics'] as const).map((name) => {
    const placement = placementOf(name, flags)
    return placement && local ? onLoopback(placement, name) : placement
  })
  if (!grpc && !http)
    throw new CloveError('invalid_argument', 'both gRPC and HTTP are turned off, so there is nothing to serve')
  const files = values['datastore-bootstrap-files']
  const seed = files.length > 0 ? readBootstrapFiles(files) : undefined

  const server = await serve({
    callers: callersOf(flags),
    rateLimiter: rateLimiterOf(flags),
    auditLog: auditLogOf(flags, logger),
    store: await openServedStore(flags, !values['datastore-readonly'] || seed !== undefined, logger),
    load: (store) => load(store, seed, flags, logger),
    grpc,
    http,
    metrics,
    corsOrigins: values['http-cors-enabled'] ? values['http-cors-allowed-origins'] : undefined,
    console: values.console ? consoleFiles('live') : undefined,
    limits: connectionLimits(values),
    tracing: tracingOf(flags),
    hideVersion: values['disable-version-response'],
    logger,
  })
  const running = runUntilSignal(server, shutdownOf(values), logger)
  if (local) console.log(howToConnect(server, { gRPC: grpc, HTTP: http }, values.console))
  await running
}

function onLoopback(placement: Placement, name: string): Placement {
  const { host = '127.0.0.1', port } = placement.address
  if (isLoopback(host)) return { ...placement, address: { host, port } }
  const fault = `--${name}-addr ${formatAddress({ host, port })} is open to other machines, which needs --grpc-preshared-key`
  throw new CloveError('invalid_argument', fault)
}

async function load(store: Store, seed: Seed | undefined, flags: ServeFlags, logger: Logger): Promise<Engine> {
  const { values } = flags
  const startedAt = performance.now()
  const engine = await Engine.open(
    store,
    {
      ...commonSettings(values, logger),
      gcWindowMs: values['datastore-gc-window'],
      gcIntervalMs: values['datastore-gc-interval'],
      memoryBudgetBytes: values['datastore-memory-budget'],
      pollIntervalMs: values['datastore-poll-interval'],
      maxStalenessMs: values['datastore-max-staleness'],
      foreignTokens: values['mismatch-zed-token-behavior'],
      readOnly: values['datastore-readonly'],
    },
    seed && ((opened) => bootstrap(opened, seed, values['datastore-bootstrap-overwrite'])),
  )
  const ms = Math.round(performance.now() - startedAt)
  logger.info({ engine: engineOf(flags), relationships: engine.size.relationships, ms }, 'graph loaded')
  return engine
}

async function bootstrap(engine: Engine, seed: Seed, overwrite: boolean): Promise<void> {
  try {
    await engine.bootstrap(seed, { overwrite })
  } catch (error) {
    if (!hasCode(error, 'already_exists')) throw error
    const advice =
      'leave out --datastore-bootstrap-files to keep its data, or add --datastore-bootstrap-overwrite to erase it'
    throw new CloveError('already_exists', `cannot bootstrap: ${error.message}; ${advice}`)
  }
}

function howToConnect(
  { addresses }: RunningServer,
  placements: Record<string, Placement | undefined>,
  hasConsole: boolean,
): string {
  const endpoints = Object.entries(placements).flatMap(([protocol, placement]) => {
    const address = addresses.get(protocol)
    return address
      ? [`  Endpoint  ${formatAddress(address)} (${protocol}, ${placement?.tls ? 'with' : 'without'} TLS)`]
      : []
  })
  const http = addresses.get('HTTP')
  if (hasConsole && http)
    endpoints.push(`  Console   http${placements.HTTP?.tls ? 's' : ''}://${formatAddress(http)}/console/`)
  return `
Clove is ready, for this machine only.

${endpoints.join('\n')}
  Key       in ${resolve(KEY_FILE)}

Any SpiceDB client can connect with these. To serve other machines, pass --grpc-preshared-key.
`
}
