import { readFileSync } from 'node:fs'
import { formatLine } from '../../../src/cli/relationship/line.js'
import { toModelRelationship } from '../../../src/client/arguments.js'
import { connect } from '../../../src/client/index.js'
import { closedAtEnd } from '../../library/clients.js'
import { KEY, serve } from '../../support/clove.js'
import { all } from '../../support/engine.js'
import { serverCertificate } from './certificate.js'
import { RELATIONSHIPS, SCHEMA } from './documents.js'
import { startSpiceDB } from './spicedb.js'

const STARTERS = {
  SpiceDB: startSpiceDB,
  Clove: (flags) => serve(['--datastore-engine=memory', ...flags]),
}

/**
 * Starts `SpiceDB` or `Clove` until the test ends, with a library client as `db`. Unless `empty` is set, it holds the
 * documents, and `token` is their revision.
 */
export async function startServer(name, { tls = false, empty = false, flags = [] } = {}) {
  const certificate = tls ? serverCertificate() : undefined
  const server = await STARTERS[name]([...(certificate?.flags ?? []), ...flags])
  const { endpoint } = server
  const trust = tls && { ca: readFileSync(certificate.certPath), serverName: 'localhost' }
  const db = closedAtEnd(connect({ endpoint, token: KEY, tls: trust }))
  if (!empty) await db.writeSchema(SCHEMA)
  const written = empty ? undefined : await db.write({ touch: RELATIONSHIPS })
  return { name, process: server, endpoint, certPath: certificate?.certPath, db, token: written?.token }
}

/** SpiceDB, and then Clove. */
export const startBoth = (options?) => Promise.all(Object.keys(STARTERS).map((name) => startServer(name, options)))

export const textOf = (relationship) =>
  formatLine(toModelRelationship(relationship)).replace(' ', '#').replace(' ', '@')

/** All that a server holds, as sorted text. */
export const stored = async ({ db }) => (await all(db.export({ consistency: 'fully_consistent' }))).map(textOf).sort()
