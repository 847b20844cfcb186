// The entry point `clovedb/server`: runs a Clove server inside the user's program. Everything exported here is public
// API and must stay compatible.

import { createClient } from '../client/client.js'
import { createEmbeddedBackend } from '../client/embedded/embedded-backend.js'
import { OPEN_KEYS, prepareEngine } from '../client/embedded/open-engine.js'
import type { Clove, OpenOptions, SchemaTypes } from '../client/index.js'
import { invalidArgumentError } from '../model/errors.js'
import { requireKnownKeys } from '../model/options.js'
import { Authenticator } from '../server/access/authenticator.js'
import { createConsoleHandler } from '../server/console-files.js'
import { createLogger } from '../server/logger.js'
import { formatAddress, parseAddress } from '../server/net/address.js'
import type { ListenerConfig } from '../server/net/listener-group.js'
import { serve } from '../server/serve.js'

const SHUTDOWN_GRACE_MS = 5000

export interface ServerOptions extends OpenOptions {
  /** The preshared keys that clients may use. Each key grants full access. */
  readonly keys: readonly string[]
  /** Where to serve gRPC, as `host:port`. Default `127.0.0.1:50051`. Port 0 picks a free port. */
  readonly grpcAddress?: string
  /** Where to serve the HTTP API, as `host:port`. By default it is not served. */
  readonly httpAddress?: string
  /** Also serves the web console at `httpAddress`. */
  readonly console?: boolean
  /** PEM files for both the gRPC and the HTTP listener. They are reloaded when they change. */
  readonly tls?: { readonly certPath: string; readonly keyPath: string }
}

export interface Server<S extends SchemaTypes = SchemaTypes> {
  /** The gRPC address as `host:port`, with the port that was actually bound. */
  readonly endpoint: string
  readonly httpEndpoint?: string
  /** A client for the same database that bypasses the network. Closing it also closes the server. */
  readonly db: Clove<S>
  /** Stops the server. Calls in progress get five seconds to finish. */
  close(): Promise<void>
}

/** Opens a database in this process, and serves it to other programs. Logs warnings and errors to standard error. */
export async function startServer<S extends SchemaTypes = SchemaTypes>(options: ServerOptions): Promise<Server<S>> {
  requireKnownKeys(options, 'the options', [...OPEN_KEYS, 'keys', 'grpcAddress', 'httpAddress', 'console', 'tls'])
  const { keys, grpcAddress = '127.0.0.1:50051', httpAddress, console: hasConsole, tls, ...openOptions } = options
  if (
    !Array.isArray(keys) ||
    keys.length === 0 ||
    !keys.every((key) => typeof key === 'string' && /^[ -~]+$/.test(key) && key === key.trim())
  )
    throw invalidArgumentError(
      '`keys` must be a list of one or more keys, in printable ASCII with no space at either end',
    )
  if (hasConsole && httpAddress === undefined) throw invalidArgumentError('`console` needs `httpAddress`')
  if (tls !== undefined) requireKnownKeys(tls, '`tls`', ['certPath', 'keyPath'])
  if (tls && ![tls.certPath, tls.keyPath].every((path) => typeof path === 'string' && path !== ''))
    throw invalidArgumentError('`tls` needs both `certPath` and `keyPath`')
  const listenerAt = (address: string): ListenerConfig => ({ address: parseAddress(address), tls })
  const listeners = {
    grpc: listenerAt(grpcAddress),
    http: httpAddress === undefined ? undefined : listenerAt(httpAddress),
    console: hasConsole ? createConsoleHandler('live') : undefined,
  }

  const { store, load } = await prepareEngine(openOptions)
  const engine = await load(store)
  const running = await serve({
    ...listeners,
    store,
    load: async () => engine,
    authenticator: new Authenticator(keys, undefined),
    logger: createLogger('warn', 'auto'),
  })
  const db = createClient({ ...createEmbeddedBackend(engine), close: () => running.close(SHUTDOWN_GRACE_MS) })
  const [endpoint = '', httpEndpoint] = ['gRPC', 'HTTP']
    .map((purpose) => running.addresses.get(purpose))
    .map((address) => address && formatAddress(address))
  return { endpoint, httpEndpoint, db: db as unknown as Clove<S>, close: db.close }
}
