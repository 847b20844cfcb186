// `clove serve`: turns the flags into a store, an engine and listeners, and serves until a signal comes.
//
// If no key or service account is configured, the server uses a generated key, and every listener is restricted to a
// loopback address.

import { resolve } from 'node:path'
import { Engine } from '../../engine/engine.js'
import type { BootstrapData } from '../../engine/write/write-schema.js'
import { readBootstrapFiles } from '../../files/bootstrap-files.js'
import { CloveError, hasCode } from '../../model/errors.js'
import { KEY_FILE } from '../../server/access/key-file.js'
import { createConsoleHandler } from '../../server/console-files.js'
import type { Logger } from '../../server/logger.js'
import { formatAddress, isLoopback } from '../../server/net/address.js'
import type { ListenerConfig, RunningServer } from '../../server/net/listener-group.js'
import { serve } from '../../server/serve.js'
import type { Store } from '../../store/store.js'
import { runUntilSignal } from '../command/signals.js'
import { openServedStore, resolveDatastoreEngine } from '../datastore/open.js'
import { listenerFromFlags } from '../flags/listener.js'
import type { ParsedFlags } from '../flags/table.js'
import { tracingFromFlags } from '../flags/tracing.js'
import { createAuthenticator, createRateLimiter, hasNoCredentials, openAuditLog } from './access.js'
import { engineSettingsFromFlags, grpcLimitsFromFlags, type SERVE_FLAGS, shutdownFromFlags } from './flags.js'

type ServeFlags = ParsedFlags<typeof SERVE_FLAGS>

function withConsole(flags: ServeFlags): ServeFlags {
  const { values, given } = flags
  if (!values.console) return flags
  if (given.has('http-enabled') && !values['http-enabled'])
    throw new CloveError('invalid_argument', '--console uses the HTTP API, which --http-enabled=false turns off')
  return { values: { ...values, 'http-enabled': true }, given: new Set([...given, 'http-enabled']) }
}

export async function runServe(parsed: ServeFlags, logger: Logger): Promise<void> {
  const flags = withConsole(parsed)
  const { values } = flags
  const isLocalOnly = hasNoCredentials(flags)
  const [grpc, http, metrics] = (['grpc', 'http', 'metrics'] as const).map((name) => {
    const listener = listenerFromFlags(name, flags)
    return listener && isLocalOnly ? restrictToLoopback(listener, name) : listener
  })
  if (!grpc && !http)
    throw new CloveError('invalid_argument', 'both gRPC and HTTP are turned off, so there is nothing to serve')
  const files = values['datastore-bootstrap-files']
  const bootstrapData = files.length > 0 ? readBootstrapFiles(files) : undefined

  const server = await serve({
    authenticator: createAuthenticator(flags),
    rateLimiter: createRateLimiter(flags),
    auditLog: openAuditLog(flags, logger),
    store: await openServedStore(flags, !values['datastore-readonly'] || bootstrapData !== undefined, logger),
    load: (store) => openEngine(store, bootstrapData, flags, logger),
    grpc,
    http,
    metrics,
    corsOrigins: values['http-cors-enabled'] ? values['http-cors-allowed-origins'] : undefined,
    console: values.console ? createConsoleHandler('live') : undefined,
    limits: grpcLimitsFromFlags(values),
    tracing: tracingFromFlags(flags),
    hideVersion: values['disable-version-response'],
    logger,
  })
  const running = runUntilSignal(server, shutdownFromFlags(values), logger)
  if (isLocalOnly) console.log(formatWelcomeMessage(server, { gRPC: grpc, HTTP: http }, values.console))
  await running
}

function restrictToLoopback(listener: ListenerConfig, name: string): ListenerConfig {
  const { host = '127.0.0.1', port } = listener.address
  if (isLoopback(host)) return { ...listener, address: { host, port } }
  const message = `--${name}-addr ${formatAddress({ host, port })} is open to other machines, which needs --grpc-preshared-key`
  throw new CloveError('invalid_argument', message)
}

async function openEngine(
  store: Store,
  bootstrapData: BootstrapData | undefined,
  flags: ServeFlags,
  logger: Logger,
): Promise<Engine> {
  const { values } = flags
  const startedAt = performance.now()
  const engine = await Engine.open(
    store,
    {
      ...engineSettingsFromFlags(values, logger),
      gcWindowMs: values['datastore-gc-window'],
      gcIntervalMs: values['datastore-gc-interval'],
      memoryBudgetBytes: values['datastore-memory-budget'],
      pollIntervalMs: values['datastore-poll-interval'],
      maxStalenessMs: values['datastore-max-staleness'],
      foreignTokens: values['mismatch-zed-token-behavior'],
      readOnly: values['datastore-readonly'],
    },
    bootstrapData && ((opened) => bootstrap(opened, bootstrapData, values['datastore-bootstrap-overwrite'])),
  )
  const ms = Math.round(performance.now() - startedAt)
  logger.info({ engine: resolveDatastoreEngine(flags), relationships: engine.size.relationships, ms }, 'graph loaded')
  return engine
}

async function bootstrap(engine: Engine, bootstrapData: BootstrapData, overwrite: boolean): Promise<void> {
  try {
    await engine.bootstrap(bootstrapData, { overwrite })
  } catch (error) {
    if (!hasCode(error, 'already_exists')) throw error
    const advice =
      'leave out --datastore-bootstrap-files to keep its data, or add --datastore-bootstrap-overwrite to erase it'
    throw new CloveError('already_exists', `cannot bootstrap: ${error.message}; ${advice}`)
  }
}

function formatWelcomeMessage(
  { addresses }: RunningServer,
  listeners: Record<string, ListenerConfig | undefined>,
  hasConsole: boolean,
): string {
  const endpoints = Object.entries(listeners).flatMap(([protocol, listener]) => {
    const address = addresses.get(protocol)
    return address
      ? [`  Endpoint  ${formatAddress(address)} (${protocol}, ${listener?.tls ? 'with' : 'without'} TLS)`]
      : []
  })
  const http = addresses.get('HTTP')
  if (hasConsole && http)
    endpoints.push(`  Console   http${listeners.HTTP?.tls ? 's' : ''}://${formatAddress(http)}/console/`)
  return `
Clove is ready, for this machine only.

${endpoints.join('\n')}
  Key       in ${resolve(KEY_FILE)}

Any SpiceDB client can connect with these. To serve other machines, pass --grpc-preshared-key.
`
}
