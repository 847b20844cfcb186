import { inject, onTestFinished } from 'vitest'
import { newDatabase, PostgresServer } from './postgres.js'

export const testDatabase = (): Promise<string> => newDatabase(inject('postgres').url)

export function removedAtEnd(server) {
  onTestFinished(() => server.remove())
  return server
}

/** For a test that stops or breaks its server. */
export const ownPostgres = async (options?) => removedAtEnd(await PostgresServer.create(options))

export const portIn = (url) => Number(new URL(url).port)
export const atPort = (url, port) => url.replace(/:\d+\//, `:${port}/`)
