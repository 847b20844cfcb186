// One client's connection to the HTTP gateway. Its time limits are enforced by sweeps, which ../net/socket-server.ts
// explains.

import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { CloveError } from '../../model/errors.js'
import type { CallSettings, HttpCall } from './call.js'
import { connectionLostError } from './response.js'

/**
 * Tracks the requests on one socket. It closes the socket if the client pipelines too many, stays idle, never finishes
 * a request's headers, or stops reading.
 */
export class HttpConnection {
  /** Settles when the socket has closed and every call on it has ended. */
  readonly closed: Promise<unknown>
  private readonly responses = new Set<ServerResponse>()
  private readonly calls = new Map<HttpCall, Promise<unknown>>()
  private isDraining = false
  /**
   * The socket's `bytesRead` when the last request ended. Any later bytes are an unfinished request, or the body of a
   * rejected one.
   */
  private bytesReadWhenIdle = -1
  private idleMs = 0
  private partialRequestMs = 0
  private stalledMs = 0
  private deliveredAtLastSweep = 0

  constructor(
    private readonly socket: Socket,
    private readonly settings: CallSettings,
  ) {
    this.closed = new Promise((resolve) => {
      socket.once('close', () => {
        this.interruptCalls(connectionLostError())
        resolve(Promise.all(this.calls.values()))
      })
    })
  }

  /** Returns false if the request must not be answered, because the connection is closed or draining. */
  accept(response: ServerResponse): boolean {
    if (this.responses.size >= this.settings.limits.maxStreamsPerConnection) this.socket.destroy()
    if (this.socket.destroyed || this.isDraining) return false
    this.responses.add(response)
    response.req.once('end', () => this.markIdle())
    response.once('finish', () => {
      this.responses.delete(response)
      this.markIdle()
      if (this.isDraining) this.drain()
    })
    return true
  }

  run(call: HttpCall): void {
    this.calls.set(
      call,
      call.run().then(() => this.calls.delete(call)),
    )
  }

  sweep(): void {
    const { socket } = this
    const { limits, sweepIntervalMs } = this.settings
    for (const call of this.calls.keys()) call.sweep()
    const delivered = socket.bytesWritten - socket.writableLength
    const isStalled = socket.writableLength > 0 && delivered === this.deliveredAtLastSweep
    this.deliveredAtLastSweep = delivered
    this.stalledMs = isStalled ? this.stalledMs + sweepIntervalMs : 0
    if (this.stalledMs > limits.responseStallMs) {
      socket.destroy()
      this.interruptCalls(
        new CloveError('resource_exhausted', `the client read nothing for ${limits.responseStallMs} ms`),
      )
    }
    if (this.responses.size > 0) return
    if (socket.bytesRead === this.bytesReadWhenIdle) this.idleMs += sweepIntervalMs
    else this.partialRequestMs += sweepIntervalMs
    if (this.idleMs > limits.idleTimeoutMs || this.partialRequestMs > limits.handshakeTimeoutMs) socket.destroy()
  }

  /** Closes the socket once the requests in progress have been answered. */
  drain(): void {
    this.isDraining = true
    const last = [...this.responses].at(-1)
    if (!last) this.socket.destroySoon()
    else if (!last.headersSent) last.setHeader('Connection', 'close')
  }

  interruptCalls(error: CloveError): void {
    for (const call of this.calls.keys()) call.interrupt(error)
  }

  private markIdle(): void {
    this.bytesReadWhenIdle = this.socket.bytesRead
    this.idleMs = 0
    this.partialRequestMs = 0
  }
}
