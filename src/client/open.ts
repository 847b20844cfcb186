// `open` and `connect`, the two ways to get a client. Each imports its backend on first use, so `open` never loads
// protobuf or gRPC, and `connect` never loads SQLite.

import { invalidArgumentError } from '../model/errors.js'
import { requireKnownKeys } from '../model/options.js'
import { createClient } from './client.js'
import type { ConnectOptions, OpenOptions } from './connection-options.js'
import type { SchemaTypes } from './schema-types.js'
import type { Clove } from './types.js'

/** Opens a database in this process, and returns a client for it. By default the data is kept only in memory. */
export async function open<S extends SchemaTypes = SchemaTypes>(options: OpenOptions = {}): Promise<Clove<S>> {
  const [{ prepareEngine }, { createEmbeddedBackend }] = await Promise.all([
    import('./embedded/open-engine.js'),
    import('./embedded/embedded-backend.js'),
  ])
  const { store, load } = await prepareEngine(options)
  return createClient(createEmbeddedBackend(await load(store))) as unknown as Clove<S>
}

const CONNECT_KEYS = ['endpoint', 'token', 'tls', 'maxRetries', 'timeoutMs', 'maxMessageBytes', 'headers', 'proxy']

/** Returns a client for a Clove or SpiceDB server. The connection is made on the first call. */
export function connect<S extends SchemaTypes = SchemaTypes>(options: ConnectOptions): Clove<S> {
  // `close` is allowed so that the result of `startTestServer` can be passed as the options.
  const { endpoint, token, tls } = requireKnownKeys(options, 'the options', [...CONNECT_KEYS, 'close'])
  if (typeof endpoint !== 'string' || endpoint === '' || /^https?:\/\//.test(endpoint))
    throw invalidArgumentError('`endpoint` must be `host:port`, such as `localhost:50051`')
  if (typeof token !== 'string' || !/^[ -~]+$/.test(token))
    throw invalidArgumentError('`token` must be a key or token, in printable ASCII')
  if (tls !== undefined && typeof tls !== 'boolean') requireKnownKeys(tls, '`tls`', ['ca', 'serverName', 'verify'])
  const backend = import('./remote/remote-backend.js').then(({ RemoteBackend }) => new RemoteBackend(options))
  // The first call reports any error. Until then, it must not count as an unhandled rejection.
  backend.catch(() => {})
  return createClient(backend) as unknown as Clove<S>
}
