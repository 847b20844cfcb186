// Gives tests an empty database on the shared PostgreSQL server, or a server of their own.

import { inject, onTestFinished } from 'vitest'
import { newDatabase, PostgresServer } from './postgres.js'

/**
 * Returns the shared server. Throws under `npm test`, even if PostgreSQL is installed, because that suite must need
 * only Node.
 */
function requirePostgres() {
  const shared = inject('postgres')
  if (!shared) throw new Error('a test that needs PostgreSQL belongs in test/services or test/peers')
  return shared
}

export const testDatabase = (): Promise<string> => newDatabase(requirePostgres().url)

export function removeAfterTest(server) {
  onTestFinished(() => server.remove())
  return server
}

/** Starts a server for one test, which may stop or break it. */
export async function dedicatedPostgres(options?) {
  requirePostgres()
  return removeAfterTest(await PostgresServer.create(options))
}

export const portOf = (url) => Number(new URL(url).port)
export const withPort = (url, port) => url.replace(/:\d+\//, `:${port}/`)
