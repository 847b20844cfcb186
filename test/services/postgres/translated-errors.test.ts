// With `lc_messages` set, PostgreSQL translates an error's severity, and only its SQLSTATE says what happened.
import pg from 'pg'
import { expect, onTestFinished, test } from 'vitest'
import { openPostgres } from '../../../src/store/open.js'
import { closedAtEnd } from '../../library/clients.js'
import { portOf, testDatabase, withPort } from '../../support/databases.js'
import { rel } from '../../support/engine.js'
import { relayTo } from '../../support/relay.js'

/** A store on a server that seems to speak Czech. A relay translates, since a machine may have no such locale. */
async function czechStore() {
  const url = await testDatabase()
  const relay = await relayTo(portOf(url))
  const seen = { errors: 0 }
  relay.cutOn = (chunk, direction) => {
    const at = direction === 'reply' ? chunk.indexOf('SERROR\0VERROR\0') : -1
    if (at < 0) return false
    chunk.write('SCHYBA', at)
    seen.errors++
    return false
  }
  return { url, seen, store: closedAtEnd(await openPostgres(withPort(url, relay.ownPort))) }
}

/** Locks a table's rows from another session, until the test ends. */
async function lock(url, table) {
  const client = new pg.Client(url)
  await client.connect()
  onTestFinished(() => client.end())
  await client.query(`BEGIN; SELECT FROM ${table} FOR UPDATE`)
}

const addAnn = (store) =>
  store.transact((transaction) => {
    const revision = transaction.head.revision + 1
    const added = [rel('doc:a#viewer@user:ann')]
    return transaction.append([{ revision, mark: revision, committedAtMs: 1, added, removed: [] }])
  })

test('a duplicate key is a definite rejection, and not a commit in doubt', async () => {
  const { store, seen } = await czechStore()
  await addAnn(store)
  await expect(addAnn(store)).rejects.toMatchObject({ code: 'already_exists' })
  expect(seen.errors).toBe(1)
})

test('garbage collection is skipped while another node is collecting', async () => {
  const { url, store, seen } = await czechStore()
  await lock(url, 'clove_collection')
  expect([await store.collectGarbage(Date.now(), 0), seen.errors]).toEqual([0, 1])
})
