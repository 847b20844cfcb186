import { invalid, onlyKeys } from '../model/options.js'
import { createClient } from './client.js'
import type { ConnectOptions, OpenOptions } from './connection-options.js'
import type { SchemaTypes } from './schema-types.js'
import type { Clove } from './types.js'

// Each of the two loads its own half on use: `open` no protobuf or gRPC, and `connect` no SQLite.

/** Opens a database in this process. */
export async function open<S extends SchemaTypes = SchemaTypes>(options: OpenOptions = {}): Promise<Clove<S>> {
  const [{ prepareEngine }, { embeddedBackend }] = await Promise.all([
    import('./embedded/open-engine.js'),
    import('./embedded/embedded-backend.js'),
  ])
  const { store, load } = await prepareEngine(options)
  return createClient(embeddedBackend(await load(store))) as unknown as Clove<S>
}

const CONNECT_KEYS = ['endpoint', 'token', 'tls', 'maxRetries', 'timeoutMs', 'maxMessageBytes', 'headers', 'proxy']

/** Gives a client of a Clove or SpiceDB server. It connects on first use. */
export function connect<S extends SchemaTypes = SchemaTypes>(options: ConnectOptions): Clove<S> {
  // A test server, with its `close`, can be passed as it is.
  const { endpoint, token, tls } = onlyKeys(options, 'the options', [...CONNECT_KEYS, 'close'])
  if (typeof endpoint !== 'string' || endpoint === '' || /^https?:\/\//.test(endpoint))
    throw invalid('`endpoint` must be `host:port`, such as `localhost:50051`')
  if (typeof token !== 'string' || !/^[ -~]+$/.test(token))
    throw invalid('`token` must be a key or token, in printable ASCII')
  if (tls !== undefined && typeof tls !== 'boolean') onlyKeys(tls, '`tls`', ['ca', 'serverName', 'verify'])
  const backend = import('./remote/remote-backend.js').then(({ RemoteBackend }) => new RemoteBackend(options))
  // The first call reports a failure; until then it is nobody's.
  backend.catch(() => {})
  return createClient(backend) as unknown as Clove<S>
}
