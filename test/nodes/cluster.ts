import { onTestFinished } from 'vitest'
import { createClient } from '../../src/client/client.js'
import { embeddedBackend } from '../../src/client/embedded/embedded-backend.js'
import { Engine } from '../../src/engine/engine.js'
import { openPostgres } from '../../src/store/open.js'

/** An embedded node, with the settings that the library does not offer. */
export async function startNode(url, { setup = {}, ...settings } = {}) {
  const warnings = []
  const engine = await Engine.open(await openPostgres(url, setup), {
    onError: () => {},
    onWarning: (message) => warnings.push(message),
    ...settings,
  })
  const db = createClient(embeddedBackend(engine))
  onTestFinished(() => db.close())
  return { ...db, engine, warnings }
}
