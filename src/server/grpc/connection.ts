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
import { type CallHost, ServerCall } from './call.js'
import type { GrpcRouter } from '../transport/handler.js'
import { type GrpcLimits, sweepIntervalMs } from '../transport/limits.js'
import { headerListBytes } from './metadata.js'
import { ResetAllowance } from './reset-budget.js'
import { respondWithoutBody, WRITE_SLICE_BYTES } from './response.js'

const MEBIBYTE = 1024 * 1024
// HTTP/2's default of 64 KiB would cost an upload a round trip for each 64 KiB.
const STREAM_WINDOW_BYTES = MEBIBYTE
const CONNECTION_WINDOW_BYTES = 8 * MEBIBYTE
const GRPC_CONTENT_TYPE = /^application\/grpc($|[+;])/i

/** An 'error' event with no listener ends the process. What follows from it is handled on 'close'. */
export function ignoreError(): void {}

/** One client's HTTP/2 connection and its calls. */
export class Connection implements CallHost {
  readonly peer: string
  readonly sweepIntervalMs: number
  /** Resolves once the socket has closed and every call has ended. */
  readonly closed: Promise<void>
  private readonly session: ServerHttp2Session
  private readonly calls = new Set<ServerCall>()
  private readonly resets: ResetAllowance
  private awaitingRoundTrip: (() => void)[] = []
  private roundTripUnderWay = false
  private settingsAcknowledged = false
  private roundTripMs = 0
  private ageMs = 0
  private graceIsOver = false
  private idleMs = 0

  constructor(
    private readonly socket: Socket,
    readonly router: GrpcRouter,
    readonly limits: GrpcLimits,
  ) {
    const address = socket.remoteFamily === 'IPv6' ? `[${socket.remoteAddress}]` : socket.remoteAddress
    this.peer = `${address}:${socket.remotePort}`
    this.sweepIntervalMs = sweepIntervalMs(limits)
    this.resets = new ResetAllowance(limits)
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
    if (this.roundTripUnderWay) this.roundTripMs += sweepIntervalMs
    this.resets.refill(sweepIntervalMs)

    const neverGreeted = !this.settingsAcknowledged && this.ageMs > limits.handshakeTimeoutMs
    const neverHungUp = (session.closed || session.destroyed) && this.idleMs > limits.handshakeTimeoutMs
    const neverAnswered = this.roundTripMs > limits.responseStallMs
    if (neverGreeted || neverHungUp || neverAnswered) this.socket.destroy()
    else if (this.idleMs > limits.idleTimeoutMs || this.ageMs > limits.maxConnectionAgeMs) this.drain()

    // The calls get one sweep to send their statuses. A client that does not read them must not keep the connection.
    if (this.graceIsOver) this.socket.destroy()
    else if (this.ageMs > limits.maxConnectionAgeMs + limits.maxConnectionAgeGraceMs) {
      this.graceIsOver = true
      this.interruptCalls(new CloveError('unavailable', 'the connection has reached its maximum age; call again'))
    }
  }

  /** Takes two round trips, because a client acknowledges the first before its application has reacted. */
  afterCatchUp(callback: () => void): void {
    this.afterRoundTrip(() => this.afterRoundTrip(callback))
  }

  beforeTrailers(stream: ServerHttp2Stream, callback: () => void): void {
    if (this.session.closed || !this.resets.shouldWatchEnding()) {
      callback()
      return
    }
    this.afterCatchUp(() => {
      if (stream.closed) this.countReset(true)
      else callback()
    })
  }

  release(call: ServerCall, wasReset: boolean): void {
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
    const refusal = this.refusalOf(headers)
    if (refusal) {
      respondWithoutBody(stream, refusal)
      return
    }
    this.idleMs = 0
    const call = new ServerCall(stream, headers, this)
    this.calls.add(call)
    call.start()
  }

  private refusalOf(headers: IncomingHttpHeaders): OutgoingHttpHeaders | undefined {
    if (headers[':method'] !== 'POST') return { ':status': 405, allow: 'POST' }
    const contentType = headers['content-type'] ?? ''
    if (contentType !== 'application/grpc' && !GRPC_CONTENT_TYPE.test(contentType)) return { ':status': 415 }
    // Node applies the limit only once the client has acknowledged it.
    if (!this.settingsAcknowledged && headerListBytes(headers) > this.limits.maxHeaderBytes) return { ':status': 431 }
    return undefined
  }

  /** GOAWAY stops a flood, since later streams are ignored, while an honest client reconnects and loses no call. */
  private countReset(atWatchedEnding: boolean): void {
    this.resets.spend(atWatchedEnding)
    if (this.resets.exhausted) this.drain()
  }

  private afterRoundTrip(callback: () => void): void {
    this.awaitingRoundTrip.push(callback)
    if (!this.roundTripUnderWay) this.startRoundTrip()
  }

  /** Uses an empty SETTINGS frame because Node refuses to send a PING after a GOAWAY. */
  private startRoundTrip(): void {
    const callbacks = this.awaitingRoundTrip
    this.awaitingRoundTrip = []
    this.roundTripMs = 0
    this.roundTripUnderWay = callbacks.length > 0 && !this.session.destroyed
    if (!this.roundTripUnderWay) return
    this.session.settings({}, (error) => {
      if (error) return
      // The acknowledgement may overtake other frames of the same packet.
      setImmediate(() => {
        for (const callback of callbacks) callback()
        this.startRoundTrip()
      })
    })
  }
}

function sessionOptions(limits: GrpcLimits): ServerOptions {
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
