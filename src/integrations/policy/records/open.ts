import { hash } from 'node:crypto'
import type pg from 'pg'
import { CloveError, messageOf } from '../../../model/errors.js'
import { invalid } from '../../../model/options.js'
import { isConnectionString } from '../../../store/postgres/connection/parse.js'
import { Records, type RecordsConnection } from './record-store.js'

const POOL_SIZE = 8
const WAIT_FOR_CONNECTION_MS = 10_000
const TIMEOUT_MS = 30_000

async function inSqlite(path: string | undefined): Promise<RecordsConnection> {
  const database = (await import('../../sql/sqlite.js')).openOwnSqlite(path, 'role records')
  return {
    async run(sql, parameters = []) {
      const statement = database.prepare(sql.replace(/\$\d+/g, '?'))
      if (sql.startsWith('SELECT')) return statement.all([...parameters])
      statement.run([...parameters])
      return []
    },
    exclusively: (_key, work) => work(),
    close: async () => void database.close(),
  }
}

async function inPostgres(url: string): Promise<RecordsConnection> {
  const [{ ClientPool }, { connectorFor, connectPostgres }] = await Promise.all([
    import('../../../store/postgres/connection/client-pool.js'),
    import('../../sql/postgres.js'),
  ])
  const connector = connectorFor(url, { needsPrimary: true })
  await (await connectPostgres(connector)).end()
  // Two pools, or those who hold locks could take every connection, and none would be left for their statements.
  const [statements, locks] = [0, 1].map(() => new ClientPool(connector, POOL_SIZE, WAIT_FOR_CONNECTION_MS))
  const failed = (error: unknown): never => {
    throw new CloveError('unavailable', `the role records failed: ${messageOf(error)}`)
  }
  const query = (client: pg.Client, text: string, values?: unknown[]): Promise<pg.QueryResult> =>
    client.query({ text, values, query_timeout: TIMEOUT_MS } as pg.QueryConfig)
  return {
    async run(sql, parameters = []) {
      const client = await statements.acquire().catch(failed)
      let isBroken = true
      try {
        const { rows } = await query(client, sql, [...parameters]).catch(failed)
        isBroken = false
        return rows
      } finally {
        statements.release(client, isBroken)
      }
    },
    async exclusively(key, work) {
      const number = hash('sha256', `clove policy ${key}`, 'buffer').readBigUInt64BE() >> 1n
      const holder = await locks.acquire().catch(failed)
      try {
        await query(holder, `BEGIN; SELECT pg_advisory_xact_lock(${number})`).catch(failed)
        return await work()
      } finally {
        await query(holder, 'ROLLBACK').then(
          () => locks.release(holder, false),
          () => locks.release(holder, true),
        )
      }
    },
    close: async () => void (await Promise.all([statements.close(), locks.close()])),
  }
}

export async function openRecords(where: string): Promise<Records> {
  if (isConnectionString(where)) return Records.open(await inPostgres(where))
  const path = /^sqlite:(?:\/\/)?(.+)$/.exec(where)?.[1]
  if (path || where === 'memory') return Records.open(await inSqlite(path))
  throw invalid('role records are kept in `memory`, `sqlite:PATH` or `postgres://…`')
}
