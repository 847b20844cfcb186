// Uses LISTEN to learn of other nodes' commits sooner than polling would. Correctness does not depend on it, because
// the engine also polls.

import type { Socket } from 'node:net'
import type pg from 'pg'
import type { Connector } from './connection/connector.js'
import { destroyConnection } from './connection/login.js'

export const CHANNEL = 'clove_revisions'
const HEALTH_CHECK_INTERVAL_MS = 5000

/**
 * Keeps one connection listening for commits, and reconnects if it is lost. If it finds that it is connected through a
 * pooler, it stops for good.
 */
export class NotificationListener {
  private client: pg.Client | undefined
  private hasAnswered = true
  private isConnecting = false
  private readonly closing = new AbortController()
  private readonly timer: NodeJS.Timeout

  constructor(
    private readonly connector: Connector,
    private readonly listener: () => void,
  ) {
    this.timer = setInterval(() => this.keepListening(), HEALTH_CHECK_INTERVAL_MS).unref()
    this.keepListening()
  }

  close(): void {
    clearInterval(this.timer)
    this.closing.abort()
    this.disconnect()
  }

  /** Repeats LISTEN as a health check. A connection that has not answered since the previous check is replaced. */
  private keepListening(): void {
    if (this.isConnecting) return
    if (!this.hasAnswered) this.disconnect()
    this.hasAnswered = false
    this.listen().catch(() => {})
  }

  private async listen(): Promise<void> {
    const client = this.client ?? (await this.connect())
    if (client === this.client) await client.query(`LISTEN ${CHANNEL}`)
    this.hasAnswered = client === this.client
  }

  private async connect(): Promise<pg.Client> {
    this.isConnecting = true
    const client = await this.connector.connect(this.closing.signal).finally(() => {
      this.isConnecting = false
    })
    this.client = client.on('notification', this.listener)
    ;(client.connection.stream as Socket).unref()
    if (this.closing.signal.aborted) this.disconnect()
    // Detect a pooler, which reports a made-up process id at login. It would lend the listening connection to other
    // clients.
    const { rows } = await client.query('SELECT pg_backend_pid() AS id')
    if (rows[0].id !== (client as { processID?: number }).processID) this.close()
    return client
  }

  private disconnect(): void {
    if (this.client) destroyConnection(this.client)
    this.client = undefined
  }
}
