// One client's HTTP/2 connection to the gRPC server. Each valid stream on it becomes a `GrpcCall` (call.ts).

import {
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  performServerHandshake,
  type ServerHttp2Session,
  type ServerHttp2Stream,
  type ServerOptions,
} from 'node:http2'
import type { Socket } from 'node:net'
import { CloveError } from '../../model/errors.js'
import type { CallRouter } from '../transport/handler.js'
import { sweepIntervalMs, type TransportLimits } from '../transport/limits.js'
import { type CallConnection, GrpcCall } from './call.js'
import { headerListBytes } from './metadata.js'
import { ResetBudget } from './reset-budget.js'
import { respondWithoutBody, WRITE_SLICE_BYTES } from './response.js'

const MEBIBYTE = 1024 * 1024
// With HTTP/2's default window of 64 KiB, an upload would wait a round trip for every 64 KiB.
const STREAM_WINDOW_BYTES = MEBIBYTE
const CONNECTION_WINDOW_BYTES = 8 * MEBIBYTE
const GRPC_CONTENT_TYPE = /^application\/grpc($|[+;])/i

/** An 'error' event with no listener ends the process. The consequences of the error are handled on 'close'. */
export function ignoreError(): void {}

/**
 * Owns an HTTP/2 session and its calls. It rejects streams that are not gRPC, and enforces the limits on handshake
 * time, idle time, age and stream resets.
 */
export class GrpcConnection implements CallConnection {
  readonly peer: string
  readonly sweepIntervalMs: number
  /** Resolves once the socket has closed and every call has ended. */
  readonly closed: Promise<void>
  private readonly session: ServerHttp2Session
  private readonly calls = new Set<GrpcCall>()
  private readonly resets: ResetBudget
  private roundTripCallbacks: (() => void)[] = []
  private isRoundTripPending = false
  private settingsAcknowledged = false
  private roundTripMs = 0
  private ageMs = 0
  private isGraceOver = false
  private idleMs = 0

  constructor(
    private readonly socket: Socket,
    readonly router: CallRouter,
    readonly limits: TransportLimits,
  ) {
    const address = socket.remoteFamily === 'IPv6' ? `[${socket.remoteAddress}]` : socket.remoteAddress
    this.peer = `${address}:${socket.remotePort}`
    this.sweepIntervalMs = sweepIntervalMs(limits)
    this.resets = new ResetBudget(limits)
    this.session = performServerHandshake(socket, sessionOptions(limits))
    this.session.on('error', ignoreError)
    this.session.once('localSettings', () => {
      this.settingsAcknowledged = true
    })
    this.session.on('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => this.accept(stream, headers))
    this.closed = new Promise((resolve) => socket.once('close', () => setImmediate(resolve)))
    this.session.setLocalWindowSize(CONNECTION_WINDOW_BYTES)
  }

  /** Sends GOAWAY. The connection closes when its calls have ended. */
  drain(): void {
    if (this.session.closed) return
    this.idleMs = 0
    this.session.close()
  }

  interruptCalls(error: CloveError): void {
    for (const call of this.calls) call.interrupt(error)
  }

  sweep(): void {
    const { limits, session, sweepIntervalMs } = this
    for (const call of this.calls) call.sweep()
    this.ageMs += sweepIntervalMs
    this.idleMs = this.calls.size === 0 ? this.idleMs + sweepIntervalMs : 0
    if (this.isRoundTripPending) this.roundTripMs += sweepIntervalMs
    this.resets.refill(sweepIntervalMs)

    const handshakeTimedOut = !this.settingsAcknowledged && this.ageMs > limits.handshakeTimeoutMs
    const closeTimedOut = (session.closed || session.destroyed) && this.idleMs > limits.handshakeTimeoutMs
    const roundTripTimedOut = this.roundTripMs > limits.responseStallMs
    if (handshakeTimedOut || closeTimedOut || roundTripTimedOut) this.socket.destroy()
    else if (this.idleMs > limits.idleTimeoutMs || this.ageMs > limits.maxConnectionAgeMs) this.drain()

    // The interrupted calls get one sweep to send their statuses. Then the socket is closed, even if the client has not
    // read them.
    if (this.isGraceOver) this.socket.destroy()
    else if (this.ageMs > limits.maxConnectionAgeMs + limits.maxConnectionAgeGraceMs) {
      this.isGraceOver = true
      this.interruptCalls(new CloveError('unavailable', 'the connection has reached its maximum age; call again'))
    }
  }

  /** Waits two round trips, because a client acknowledges the first before its application code has reacted. */
  afterPendingResets(callback: () => void): void {
    this.afterRoundTrip(() => this.afterRoundTrip(callback))
  }

  /** A sampled stream waits to see whether the client resets it. `ResetBudget` explains why. */
  beforeTrailers(stream: ServerHttp2Stream, callback: () => void): void {
    if (this.session.closed || !this.resets.shouldSample()) {
      callback()
      return
    }
    this.afterPendingResets(() => {
      if (stream.closed) this.countReset(true)
      else callback()
    })
  }

  release(call: GrpcCall, wasReset: boolean): void {
    this.calls.delete(call)
    if (wasReset) this.countReset(false)
  }

  private accept(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    stream.on('error', ignoreError)
    if (stream.closed) {
      stream.destroy()
      this.countReset(false)
      return
    }
    const rejection = this.rejectionHeaders(headers)
    if (rejection) {
      respondWithoutBody(stream, rejection)
      return
    }
    this.idleMs = 0
    const call = new GrpcCall(stream, headers, this)
    this.calls.add(call)
    call.start()
  }

  /** Returns the HTTP response for a stream that is not an acceptable gRPC call, or undefined if it is one. */
  private rejectionHeaders(headers: IncomingHttpHeaders): OutgoingHttpHeaders | undefined {
    if (headers[':method'] !== 'POST') return { ':status': 405, allow: 'POST' }
    const contentType = headers['content-type'] ?? ''
    if (contentType !== 'application/grpc' && !GRPC_CONTENT_TYPE.test(contentType)) return { ':status': 415 }
    // Node applies the header limit only after the client has acknowledged our settings.
    if (!this.settingsAcknowledged && headerListBytes(headers) > this.limits.maxHeaderBytes) return { ':status': 431 }
    return undefined
  }

  /**
   * Sends GOAWAY when the budget is spent. That stops a flood, because later streams are ignored. A well-behaved client
   * reconnects and loses no call.
   */
  private countReset(isSampled: boolean): void {
    this.resets.spend(isSampled)
    if (this.resets.isExhausted) this.drain()
  }

  private afterRoundTrip(callback: () => void): void {
    this.roundTripCallbacks.push(callback)
    if (!this.isRoundTripPending) this.startRoundTrip()
  }

  /** Uses an empty SETTINGS frame because Node refuses to send a PING after a GOAWAY. */
  private startRoundTrip(): void {
    const callbacks = this.roundTripCallbacks
    this.roundTripCallbacks = []
    this.roundTripMs = 0
    this.isRoundTripPending = callbacks.length > 0 && !this.session.destroyed
    if (!this.isRoundTripPending) return
    this.session.settings({}, (error) => {
      if (error) return
      // The acknowledgement may be reported before other frames of the same packet, so let those arrive first.
      setImmediate(() => {
        for (const callback of callbacks) callback()
        this.startRoundTrip()
      })
    })
  }
}

function sessionOptions(limits: TransportLimits): ServerOptions {
  const bytesPerStream = 2 * WRITE_SLICE_BYTES + limits.maxHeaderBytes
  return {
    // Node refuses new streams past this, so it leaves room for every stream to have a write waiting.
    maxSessionMemory: 32 + Math.ceil((limits.maxStreamsPerConnection * bytesPerStream) / 1_000_000),
    settings: {
      initialWindowSize: STREAM_WINDOW_BYTES,
      maxConcurrentStreams: limits.maxStreamsPerConnection,
      maxHeaderListSize: limits.maxHeaderBytes,
    },
  }
}
