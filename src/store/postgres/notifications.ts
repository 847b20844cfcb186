import type { Socket } from 'node:net'
import type pg from 'pg'
import type { Connector } from './connection/connector.js'
import { hangUp } from './connection/login.js'

export const CHANNEL = 'clove_revisions'
const CHECK_EVERY_MS = 5000

/** Hears of commits sooner than polling would. Nothing depends on it, and through a pooler it does not listen. */
export class Notifications {
  private client: pg.Client | undefined
  private answered = true
  private connecting = false
  private readonly closing = new AbortController()
  private readonly timer: NodeJS.Timeout

  constructor(
    private readonly connector: Connector,
    private readonly listener: () => void,
  ) {
    this.timer = setInterval(() => this.keepListening(), CHECK_EVERY_MS).unref()
    this.keepListening()
  }

  close(): void {
    clearInterval(this.timer)
    this.closing.abort()
    this.drop()
  }

  /** Repeating LISTEN shows whether the connection is still alive. One that has not answered since last time is replaced. */
  private keepListening(): void {
    if (this.connecting) return
    if (!this.answered) this.drop()
    this.answered = false
    this.listen().catch(() => {})
  }

  private async listen(): Promise<void> {
    const client = this.client ?? (await this.connect())
    if (client === this.client) await client.query(`LISTEN ${CHANNEL}`)
    this.answered = client === this.client
  }

  private async connect(): Promise<pg.Client> {
    this.connecting = true
    const client = await this.connector.connect(this.closing.signal).finally(() => {
      this.connecting = false
    })
    this.client = client.on('notification', this.listener)
    ;(client.connection.stream as Socket).unref()
    if (this.closing.signal.aborted) this.drop()
    // A pooler makes up the process id, and would go on lending out a connection that listens.
    const { rows } = await client.query('SELECT pg_backend_pid() AS id')
    if (rows[0].id !== (client as { processID?: number }).processID) this.close()
    return client
  }

  private drop(): void {
    if (this.client) hangUp(this.client)
    this.client = undefined
  }
}
