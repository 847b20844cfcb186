// The entry point `clovedb/server`. Whatever is exported here is promised for good.
import { createClient } from '../client/client.js'
import { embeddedBackend } from '../client/embedded/embedded-backend.js'
import type { Clove, OpenOptions, SchemaTypes } from '../client/index.js'
import { OPEN_KEYS, prepareEngine } from '../client/embedded/open-engine.js'
import { invalid, onlyKeys } from '../model/options.js'
import { formatAddress, parseAddress } from '../server/net/address.js'
import { Callers } from '../server/access/authenticator.js'
import { consoleFiles } from '../server/console-files.js'
import type { Placement } from '../server/net/listener-group.js'
import { createLogger } from '../server/logger.js'
import { serve } from '../server/serve.js'

const GRACE_MS = 5000

export interface ServerOptions extends OpenOptions {
  /** Preshared keys, each of which gives every right. */
  readonly keys: readonly string[]
  /** Where to serve gRPC, as `host:port`. Default `127.0.0.1:50051`; port 0 is any free one. */
  readonly grpcAddress?: string
  /** Where to serve the HTTP API. By default it is off. */
  readonly httpAddress?: string
  /** Also serves the web console there. */
  readonly console?: boolean
  /** PEM files for both listeners, reloaded when they change. */
  readonly tls?: { readonly certPath: string; readonly keyPath: string }
}

export interface Server<S extends SchemaTypes = SchemaTypes> {
  /** `host:port`, with the port that was really taken. */
  readonly endpoint: string
  readonly httpEndpoint?: string
  /** The same database, for this process, with no network in between. Closing it closes the server. */
  readonly db: Clove<S>
  /** Gives calls in progress five seconds to finish. */
  close(): Promise<void>
}

/** Opens a database in this process, and serves it to others too. Warnings and errors are logged to standard error. */
export async function startServer<S extends SchemaTypes = SchemaTypes>(options: ServerOptions): Promise<Server<S>> {
  onlyKeys(options, 'the options', [...OPEN_KEYS, 'keys', 'grpcAddress', 'httpAddress', 'console', 'tls'])
  const { keys, grpcAddress = '127.0.0.1:50051', httpAddress, console: hasConsole, tls, ...opening } = options
  if (
    !Array.isArray(keys) ||
    keys.length === 0 ||
    !keys.every((key) => typeof key === 'string' && /^[ -~]+$/.test(key) && key === key.trim())
  )
    throw invalid('`keys` must be a list of one or more keys, in printable ASCII with no space at either end')
  if (hasConsole && httpAddress === undefined) throw invalid('`console` needs `httpAddress`')
  if (tls !== undefined) onlyKeys(tls, '`tls`', ['certPath', 'keyPath'])
  if (tls && ![tls.certPath, tls.keyPath].every((path) => typeof path === 'string' && path !== ''))
    throw invalid('`tls` needs both `certPath` and `keyPath`')
  const at = (address: string): Placement => ({ address: parseAddress(address), tls })
  const listening = {
    grpc: at(grpcAddress),
    http: httpAddress === undefined ? undefined : at(httpAddress),
    console: hasConsole ? consoleFiles('live') : undefined,
  }

  const { store, load } = await prepareEngine(opening)
  const engine = await load(store)
  const running = await serve({
    ...listening,
    store,
    load: async () => engine,
    callers: new Callers(keys, undefined),
    logger: createLogger('warn', 'auto'),
  })
  const db = createClient({ ...embeddedBackend(engine), close: () => running.close(GRACE_MS) })
  const [endpoint = '', httpEndpoint] = ['gRPC', 'HTTP']
    .map((purpose) => running.addresses.get(purpose))
    .map((address) => address && formatAddress(address))
  return { endpoint, httpEndpoint, db: db as unknown as Clove<S>, close: db.close }
}
