import { PostgresServer } from './postgres.js'

/** One PostgreSQL for the whole run, in which each test makes a database of its own. SpiceDB's Watch needs the setting. */
export default async function setUp({ provide }) {
  const server = await PostgresServer.create({ settings: ['track_commit_timestamp = on'] })
  provide('postgres', { url: server.url })
  return () => server.remove()
}
