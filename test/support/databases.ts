import { inject, onTestFinished } from 'vitest'
import { newDatabase, PostgresServer } from './postgres.js'

/** Fails in `npm test`, which needs only Node, even on a machine that has PostgreSQL. */
function requirePostgres() {
  const shared = inject('postgres')
  if (!shared) throw new Error('a test that needs PostgreSQL belongs in test/services or test/peers')
  return shared
}

export const testDatabase = (): Promise<string> => newDatabase(requirePostgres().url)

export function removedAtEnd(server) {
  onTestFinished(() => server.remove())
  return server
}

/** For a test that stops or breaks its server. */
export async function ownPostgres(options?) {
  requirePostgres()
  return removedAtEnd(await PostgresServer.create(options))
}

export const portIn = (url) => Number(new URL(url).port)
export const atPort = (url, port) => url.replace(/:\d+\//, `:${port}/`)
