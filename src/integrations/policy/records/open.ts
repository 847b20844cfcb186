// Opens the store of role records in SQLite, in memory or in PostgreSQL. Only PostgreSQL can be shared by several
// instances, which take turns on a resource by advisory locks.

import { hash } from 'node:crypto'
import type pg from 'pg'
import { CloveError, invalidArgumentError, messageOf } from '../../../model/errors.js'
import { isConnectionString } from '../../../store/postgres/connection/parse.js'
import { RecordStore, type RecordsConnection } from './record-store.js'

const POOL_SIZE = 8
const ACQUIRE_TIMEOUT_MS = 10_000
const QUERY_TIMEOUT_MS = 30_000

async function connectToSqlite(path: string | undefined): Promise<RecordsConnection> {
  const database = (await import('../../sql/sqlite.js')).openPrivateSqlite(path, 'role records')
  return {
    async run(sql, parameters = []) {
      const statement = database.prepare(sql.replace(/\$\d+/g, '?'))
      if (sql.startsWith('SELECT')) return statement.all([...parameters])
      statement.run([...parameters])
      return []
    },
    withLock: (_key, work) => work(),
    close: async () => void database.close(),
  }
}

async function connectToPostgres(url: string): Promise<RecordsConnection> {
  const [{ ClientPool }, { createConnector, connectPostgres }] = await Promise.all([
    import('../../../store/postgres/connection/client-pool.js'),
    import('../../sql/postgres.js'),
  ])
  const connector = createConnector(url, { needsPrimary: true })
  await (await connectPostgres(connector)).end()
  // Locks have their own pool. With one pool, lock holders could take every connection and leave none for their
  // statements.
  const [statementPool, lockPool] = [0, 1].map(() => new ClientPool(connector, POOL_SIZE, ACQUIRE_TIMEOUT_MS))
  const throwUnavailable = (error: unknown): never => {
    throw new CloveError('unavailable', `the role records failed: ${messageOf(error)}`)
  }
  const query = (client: pg.Client, text: string, values?: unknown[]): Promise<pg.QueryResult> =>
    client.query({ text, values, query_timeout: QUERY_TIMEOUT_MS } as pg.QueryConfig)
  return {
    async run(sql, parameters = []) {
      const client = await statementPool.acquire().catch(throwUnavailable)
      let isBroken = true
      try {
        const { rows } = await query(client, sql, [...parameters]).catch(throwUnavailable)
        isBroken = false
        return rows
      } finally {
        statementPool.release(client, isBroken)
      }
    },
    async withLock(key, work) {
      const lockId = hash('sha256', `clove policy ${key}`, 'buffer').readBigUInt64BE() >> 1n
      const lockClient = await lockPool.acquire().catch(throwUnavailable)
      try {
        await query(lockClient, `BEGIN; SELECT pg_advisory_xact_lock(${lockId})`).catch(throwUnavailable)
        return await work()
      } finally {
        await query(lockClient, 'ROLLBACK').then(
          () => lockPool.release(lockClient, false),
          () => lockPool.release(lockClient, true),
        )
      }
    },
    close: async () => void (await Promise.all([statementPool.close(), lockPool.close()])),
  }
}

export async function openRecords(location: string): Promise<RecordStore> {
  if (isConnectionString(location)) return RecordStore.open(await connectToPostgres(location))
  const path = /^sqlite:(?:\/\/)?(.+)$/.exec(location)?.[1]
  if (path || location === 'memory') return RecordStore.open(await connectToSqlite(path))
  throw invalidArgumentError('role records are kept in `memory`, `sqlite:PATH` or `postgres://…`')
}
