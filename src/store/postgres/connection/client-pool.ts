// A pool of raw `pg` connections, opened through a `Connector`. The driver's own pool cannot be used, because it
// supports only one host and one way to connect.

import { setMaxListeners } from 'node:events'
import type { Socket } from 'node:net'
import type pg from 'pg'
import type { Connector } from './connector.js'
import { destroyConnection } from './login.js'

const IDLE_TIMEOUT_MS = 60_000

interface Waiter {
  /** Receives a connection to reuse, or undefined for a free slot in which the waiter must open its own. */
  readonly resolve: (client: pg.Client | undefined) => void
  readonly reject: (error: Error) => void
  readonly timer: NodeJS.Timeout
}

const socketOf = (client: pg.Client): Socket => client.connection.stream as Socket

/**
 * Lends out at most `size` connections at a time, to callers in order of arrival. Idle connections close after a
 * minute, and do not keep the process alive.
 */
export class ClientPool {
  /** Maps each idle connection to the timer that will close it. The most recently used connection is last. */
  private readonly idle = new Map<pg.Client, NodeJS.Timeout>()
  private readonly waiting = new Set<Waiter>()
  private readonly closing = new AbortController()
  /** The number of connections that are lent out or being opened. */
  private busyCount = 0
  private onDrained = (): void => {}
  private closed: Promise<void> | undefined

  constructor(
    private readonly connector: Connector,
    private readonly size: number,
    private readonly acquireTimeoutMs: number,
  ) {
    setMaxListeners(size, this.closing.signal)
  }

  /** Returns a connection, which the caller must pass to `release`. */
  async acquire(): Promise<pg.Client> {
    this.closing.signal.throwIfAborted()
    let client: pg.Client | undefined
    if (this.busyCount < this.size) {
      this.busyCount++
      client = this.takeIdle()
    } else client = await this.waitForSlot()
    return client ?? this.open()
  }

  release(client: pg.Client, isBroken: boolean): void {
    const isUsable = !isBroken && socketOf(client).writable && !this.closed
    if (!isUsable) destroyConnection(client)
    if (this.handOverSlot(isUsable ? client : undefined) || !isUsable) return
    this.idle.set(client, setTimeout(() => this.drop(client), IDLE_TIMEOUT_MS).unref())
    socketOf(client).unref()
  }

  dropIdle(): void {
    for (const client of this.idle.keys()) this.drop(client)
  }

  /** Closes the pool. Resolves once all connections that are lent out have been released. */
  close(): Promise<void> {
    this.closed ??= new Promise((resolve) => {
      this.onDrained = resolve
      const error = new Error('the connections have been closed')
      this.closing.abort(error)
      for (const waiter of this.waiting) this.removeWaiter(waiter).reject(error)
      this.dropIdle()
      if (this.busyCount === 0) resolve()
    })
    return this.closed
  }

  private async open(): Promise<pg.Client> {
    try {
      const client = await this.connector.connect(this.closing.signal)
      // An idle connection can get an error too, for example when the server shuts down.
      return client.on('error', () => this.drop(client))
    } catch (error) {
      this.handOverSlot(undefined)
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

  private waitForSlot(): Promise<pg.Client | undefined> {
    return new Promise((resolve, reject) => {
      const onTimeout = (): void =>
        this.removeWaiter(waiter).reject(new Error(`no connection was free for ${this.acquireTimeoutMs} ms`))
      const waiter: Waiter = { resolve, reject, timer: setTimeout(onTimeout, this.acquireTimeoutMs) }
      this.waiting.add(waiter)
    })
  }

  /**
   * Hands a freed slot, with its connection if that is still usable, to the first waiter. Returns false if nobody is
   * waiting.
   */
  private handOverSlot(client: pg.Client | undefined): boolean {
    const [first] = this.waiting
    if (first) this.removeWaiter(first).resolve(client)
    else if (--this.busyCount === 0) this.onDrained()
    return first !== undefined
  }

  private removeWaiter(waiter: Waiter): Waiter {
    clearTimeout(waiter.timer)
    this.waiting.delete(waiter)
    return waiter
  }

  private drop(client: pg.Client): void {
    clearTimeout(this.idle.get(client))
    this.idle.delete(client)
    destroyConnection(client)
  }
}
