// Starts embedded nodes on PostgreSQL, for tests that need several of them.

import { onTestFinished } from 'vitest'
import { createClient } from '../../src/client/client.js'
import { createEmbeddedBackend } from '../../src/client/embedded/embedded-backend.js'
import { Engine } from '../../src/engine/engine.js'
import { openPostgres } from '../../src/store/open.js'

/** Starts a node that is closed when the test ends. It takes engine settings that the public library does not offer. */
export async function startNode(url, { setup = {}, ...settings } = {}) {
  const warnings = []
  const engine = await Engine.open(await openPostgres(url, setup), {
    onError: () => {},
    onWarning: (message) => warnings.push(message),
    ...settings,
  })
  const db = createClient(createEmbeddedBackend(engine))
  onTestFinished(() => db.close())
  return { ...db, engine, warnings }
}
