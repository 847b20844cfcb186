// Keeps a connection to NATS open for the worker and the token cache. The client library reconnects by itself after
// most outages. When it gives up and closes the connection, this module opens a new one.

import type { NatsConnection } from '@nats-io/transport-node'
import { messageOf } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { createNatsConnector, type NatsOptions, RETRY_MS } from './connect.js'

/**
 * A connection to NATS that is restored after an outage of any length, and after the server has rejected its
 * credentials.
 */
export interface NatsClient {
  /** Returns the current connection, or throws while NATS is disconnected. */
  requireConnection(): NatsConnection
  /**
   * Calls `listener` at once if NATS is connected, and again after each reconnect. The connection that it receives may
   * be the same as before, or a new one.
   */
  onConnected(listener: (connection: NatsConnection) => void): void
  close(): Promise<void>
}

/**
 * If the first attempt to connect fails, this throws when `isRequired` is true, and otherwise keeps trying in the
 * background. Invalid options always throw.
 */
export async function openNatsClient(options: NatsOptions, isRequired: boolean, logger: Logger): Promise<NatsClient> {
  const connect = await createNatsConnector(options)
  const listeners: ((connection: NatsConnection) => void)[] = []
  let current: NatsConnection | undefined
  let isConnected = false
  let isClosed = false
  let lastFailure: string | undefined

  function markConnected(connection: NatsConnection): void {
    isConnected = true
    lastFailure = undefined
    logger.info('connected to NATS')
    for (const listener of listeners) listener(connection)
  }

  async function followStatus(connection: NatsConnection): Promise<void> {
    for await (const status of connection.status()) {
      if (status.type === 'error') logger.warn({ cause: messageOf(status.error) }, 'NATS reported an error')
      if (status.type === 'reconnect' && !connection.isClosed()) markConnected(connection)
      if (status.type === 'disconnect' && isConnected) {
        isConnected = false
        logger.warn('NATS is away')
      }
    }
  }

  function retryLater(): void {
    current = undefined
    isConnected = false
    if (!isClosed) setTimeout(() => connectOnce().catch(logAndRetry), RETRY_MS).unref()
  }

  function logAndRetry(error: unknown): void {
    const cause = messageOf(error)
    if (cause !== lastFailure) logger.warn({ cause }, 'cannot connect to NATS; trying again')
    lastFailure = cause
    retryLater()
  }

  async function connectOnce(): Promise<void> {
    const connection = await connect()
    if (isClosed) return connection.close()
    current = connection
    void followStatus(connection)
    void connection.closed().then(retryLater)
    markConnected(connection)
  }

  await (isRequired ? connectOnce() : connectOnce().catch(logAndRetry))
  return {
    requireConnection() {
      if (!current || !isConnected) throw new Error('NATS is not connected')
      return current
    },
    onConnected(listener) {
      listeners.push(listener)
      if (current && isConnected) listener(current)
    },
    async close() {
      isClosed = true
      await current?.close()
    },
  }
}
