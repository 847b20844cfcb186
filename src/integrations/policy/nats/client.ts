import type { NatsConnection } from '@nats-io/transport-node'
import { messageOf } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { type NatsOptions, natsConnector, RETRY_MS } from './connect.js'

/** A connection to NATS that is restored after an outage of any length, and after the server has refused it. */
export interface NatsLink {
  /** Throws while NATS is away. */
  connected(): NatsConnection
  /** Runs now, if NATS is connected, and each time that it is back: with the same connection, or with a new one. */
  onConnected(use: (connection: NatsConnection) => void): void
  close(): Promise<void>
}

/** If NATS is `needed`, a failure of the first attempt is thrown. Invalid options always are. */
export async function linkToNats(options: NatsOptions, needed: boolean, logger: Logger): Promise<NatsLink> {
  const connect = await natsConnector(options)
  const listeners: ((connection: NatsConnection) => void)[] = []
  let current: NatsConnection | undefined
  let isUp = false
  let isClosed = false
  let lastFailure: string | undefined

  function markUp(connection: NatsConnection): void {
    isUp = true
    lastFailure = undefined
    logger.info('connected to NATS')
    for (const use of listeners) use(connection)
  }

  async function followStatus(connection: NatsConnection): Promise<void> {
    for await (const status of connection.status()) {
      if (status.type === 'error') logger.warn({ cause: messageOf(status.error) }, 'NATS reported an error')
      if (status.type === 'reconnect' && !connection.isClosed()) markUp(connection)
      if (status.type === 'disconnect' && isUp) {
        isUp = false
        logger.warn('NATS is away')
      }
    }
  }

  function retryLater(): void {
    current = undefined
    isUp = false
    if (!isClosed) setTimeout(() => attempt().catch(logAndRetry), RETRY_MS).unref()
  }

  function logAndRetry(error: unknown): void {
    const cause = messageOf(error)
    if (cause !== lastFailure) logger.warn({ cause }, 'cannot connect to NATS; trying again')
    lastFailure = cause
    retryLater()
  }

  async function attempt(): Promise<void> {
    const connection = await connect()
    if (isClosed) return connection.close()
    current = connection
    void followStatus(connection)
    void connection.closed().then(retryLater)
    markUp(connection)
  }

  await (needed ? attempt() : attempt().catch(logAndRetry))
  return {
    connected() {
      if (!current || !isUp) throw new Error('NATS is not connected')
      return current
    },
    onConnected(use) {
      listeners.push(use)
      if (current && isUp) use(current)
    },
    async close() {
      isClosed = true
      await current?.close()
    },
  }
}
