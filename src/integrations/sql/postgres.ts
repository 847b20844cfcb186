import type pg from 'pg'
import { CloveError, messageOf } from '../../model/errors.js'
import { Connector } from '../../store/postgres/connection/connector.js'

const CONNECT_TIMEOUT_MS = 10_000

/** Throws `invalid_argument` for a connection string that cannot be honoured. Errors never quote the string. */
export function connectorFor(url: string, { needsPrimary = false } = {}): Connector {
  return new Connector(url, { timeoutMs: CONNECT_TIMEOUT_MS, needsPrimary })
}

/** A lost connection shows in the next statement. */
export function connectPostgres(connector: Connector): Promise<pg.Client> {
  return connector.connect().catch((error) => {
    throw new CloveError('unavailable', `cannot connect to PostgreSQL: ${messageOf(error)}`)
  })
}
