import { setMaxListeners } from 'node:events'
import type { Socket } from 'node:net'
import type pg from 'pg'
import type { Connector } from './connector.js'
import { hangUp } from './login.js'

const IDLE_MS = 60_000

interface Waiter {
  /** With no client, the waiter has been given a free place, and opens its own connection. */
  readonly resolve: (client: pg.Client | undefined) => void
  readonly reject: (error: Error) => void
  readonly timer: NodeJS.Timeout
}

const socketOf = (client: pg.Client): Socket => client.connection.stream as Socket

/**
 * Lends out up to `size` connections, first come, first served. The driver's own pool cannot be used, as it knows one
 * host and one way to connect. Idle connections close after a minute, and do not keep the process alive.
 */
export class ClientPool {
  /** Each with the timer that closes it. The last was used most recently. */
  private readonly idle = new Map<pg.Client, NodeJS.Timeout>()
  private readonly waiting = new Set<Waiter>()
  private readonly closing = new AbortController()
  /** Connections that are lent out, or being opened. */
  private busy = 0
  private onDrained = (): void => {}
  private closed: Promise<void> | undefined

  constructor(
    private readonly connector: Connector,
    private readonly size: number,
    private readonly waitMs: number,
  ) {
    setMaxListeners(size, this.closing.signal)
  }

  /** Every connection that this gives must be released. */
  async acquire(): Promise<pg.Client> {
    this.closing.signal.throwIfAborted()
    let client: pg.Client | undefined
    if (this.busy < this.size) {
      this.busy++
      client = this.takeIdle()
    } else client = await this.waitForPlace()
    return client ?? this.open()
  }

  release(client: pg.Client, isBroken: boolean): void {
    const isUsable = !isBroken && socketOf(client).writable && !this.closed
    if (!isUsable) hangUp(client)
    if (this.passOn(isUsable ? client : undefined) || !isUsable) return
    this.idle.set(client, setTimeout(() => this.drop(client), IDLE_MS).unref())
    socketOf(client).unref()
  }

  dropIdle(): void {
    for (const client of this.idle.keys()) this.drop(client)
  }

  /** Resolves once the connections that are lent out have come back. */
  close(): Promise<void> {
    this.closed ??= new Promise((resolve) => {
      this.onDrained = resolve
      const error = new Error('the connections have been closed')
      this.closing.abort(error)
      for (const waiter of this.waiting) this.dismiss(waiter).reject(error)
      this.dropIdle()
      if (this.busy === 0) resolve()
    })
    return this.closed
  }

  private async open(): Promise<pg.Client> {
    try {
      const client = await this.connector.connect(this.closing.signal)
      // A server that shuts down says so to idle connections too.
      return client.on('error', () => this.drop(client))
    } catch (error) {
      this.passOn(undefined)
      throw error
    }
  }

  private takeIdle(): pg.Client | undefined {
    const client = [...this.idle.keys()].at(-1)
    if (!client) return undefined
    clearTimeout(this.idle.get(client))
    this.idle.delete(client)
    socketOf(client).ref()
    return client
  }

  private waitForPlace(): Promise<pg.Client | undefined> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => this.dismiss(waiter).reject(new Error(`no connection was free for ${this.waitMs} ms`))
      const waiter: Waiter = { resolve, reject, timer: setTimeout(giveUp, this.waitMs) }
      this.waiting.add(waiter)
    })
  }

  /** Gives a place, and its connection if that is usable, to the first waiter. Returns false if there is none. */
  private passOn(client: pg.Client | undefined): boolean {
    const [first] = this.waiting
    if (first) this.dismiss(first).resolve(client)
    else if (--this.busy === 0) this.onDrained()
    return first !== undefined
  }

  private dismiss(waiter: Waiter): Waiter {
    clearTimeout(waiter.timer)
    this.waiting.delete(waiter)
    return waiter
  }

  private drop(client: pg.Client): void {
    clearTimeout(this.idle.get(client))
    this.idle.delete(client)
    hangUp(client)
  }
}
