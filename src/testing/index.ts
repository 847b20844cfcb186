// The entry point `clovedb/testing`.
import { randomUUID } from 'node:crypto'
import { listOf, relationshipFrom } from '../client/arguments.js'
import type { RelationshipInput } from '../client/schema-types.js'
import { Engine } from '../engine/engine.js'
import { onlyKeys } from '../model/options.js'
import { formatAddress } from '../server/net/address.js'
import { Callers } from '../server/access/authenticator.js'
import { createLogger } from '../server/logger.js'
import { serve } from '../server/serve.js'
import { openMemoryStore } from '../store/sqlite/open.js'

export interface TestServerOptions {
  readonly schema?: string
  readonly relationships?: readonly RelationshipInput[]
}

export interface TestServer {
  /** `127.0.0.1:PORT`, serving gRPC without TLS. */
  readonly endpoint: string
  /** Its preshared key. */
  readonly token: string
  close(): Promise<void>
}

const logger = createLogger('error', 'auto')

/** Starts a throwaway server in this process, on a free port, with its data in memory. */
export async function startTestServer(options: TestServerOptions = {}): Promise<TestServer> {
  const { schema = '', relationships } = onlyKeys(options, 'the options', ['schema', 'relationships'])
  const seed = { schema, relationships: listOf(relationships, 'relationships').map(relationshipFrom) }
  const token = randomUUID()
  const server = await serve({
    store: await openMemoryStore(),
    load: (store) => Engine.open(store, {}, (engine) => engine.bootstrap(seed)),
    callers: new Callers([token], undefined),
    grpc: { address: { host: '127.0.0.1', port: 0 } },
    logger,
  })
  const [address] = server.addresses.values()
  return { endpoint: formatAddress(address), token, close: () => server.close(0) }
}
