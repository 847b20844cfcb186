// The entry point `clovedb/testing`: a throwaway server for users' tests. Everything exported here is public API and
// must stay compatible.

import { randomUUID } from 'node:crypto'
import { arrayOrEmpty, toModelRelationship } from '../client/arguments.js'
import type { RelationshipInput } from '../client/schema-types.js'
import { Engine } from '../engine/engine.js'
import { requireKnownKeys } from '../model/options.js'
import { Authenticator } from '../server/access/authenticator.js'
import { createLogger } from '../server/logger.js'
import { formatAddress } from '../server/net/address.js'
import { serve } from '../server/serve.js'
import { openMemoryStore } from '../store/sqlite/open.js'

/** The data that the server starts with. */
export interface TestServerOptions {
  readonly schema?: string
  readonly relationships?: readonly RelationshipInput[]
}

/** A running test server. It can be passed directly to `connect`. */
export interface TestServer {
  /** The gRPC address, `127.0.0.1:PORT`. It does not use TLS. */
  readonly endpoint: string
  /** The server's preshared key. */
  readonly token: string
  close(): Promise<void>
}

const logger = createLogger('error', 'auto')

/** Starts a throwaway server in this process, on a free port, with its data in memory. */
export async function startTestServer(options: TestServerOptions = {}): Promise<TestServer> {
  const { schema = '', relationships } = requireKnownKeys(options, 'the options', ['schema', 'relationships'])
  const seed = { schema, relationships: arrayOrEmpty(relationships, 'relationships').map(toModelRelationship) }
  const token = randomUUID()
  const server = await serve({
    store: await openMemoryStore(),
    load: (store) => Engine.open(store, {}, (engine) => engine.bootstrap(seed)),
    authenticator: new Authenticator([token], undefined),
    grpc: { address: { host: '127.0.0.1', port: 0 } },
    logger,
  })
  const [address] = server.addresses.values()
  return { endpoint: formatAddress(address), token, close: () => server.close(0) }
}
