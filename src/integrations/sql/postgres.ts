// Connects to a PostgreSQL database that an integration uses directly: a sync source, or the role records. Connection
// strings mean the same as for a datastore.

import type pg from 'pg'
import { CloveError, messageOf } from '../../model/errors.js'
import { Connector } from '../../store/postgres/connection/connector.js'

const CONNECT_TIMEOUT_MS = 10_000

/** Throws `invalid_argument` for a connection string that cannot be honoured. Errors never quote the string. */
export function createConnector(url: string, { needsPrimary = false } = {}): Connector {
  return new Connector(url, { timeoutMs: CONNECT_TIMEOUT_MS, needsPrimary })
}

/** Throws `unavailable` if it cannot connect. A connection that is lost later fails its next statement. */
export function connectPostgres(connector: Connector): Promise<pg.Client> {
  return connector.connect().catch((error) => {
    throw new CloveError('unavailable', `cannot connect to PostgreSQL: ${messageOf(error)}`)
  })
}
