// One gRPC call on an HTTP/2 stream. It gets a handler from the router (../router.ts), feeds it the request
// (request.ts), and sends its replies and the final status (response.ts).

import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2'
import { CloveError, hasCode, unreachable } from '../../model/errors.js'
import { Deadline, parseTimeoutMs } from '../transport/deadline.js'
import type { CallHandler, CallRouter, ReplyBatches, TransportCall } from '../transport/handler.js'
import type { TransportLimits } from '../transport/limits.js'
import { decompress, type Encoding, parseEncoding } from './compression.js'
import { encodeFrames } from './frames.js'
import { CustomMetadata, type HeaderFields, toStatusFields } from './metadata.js'
import { type RequestBody, SingleRequest, StreamedRequest } from './request.js'
import { ResponseWriter } from './response.js'

/** What a call needs from its connection. */
export interface CallConnection {
  readonly router: CallRouter
  readonly limits: TransportLimits
  readonly sweepIntervalMs: number
  readonly peer: string
  /** Calls back when any stream reset that the client has already decided to send has had time to arrive. */
  afterPendingResets(callback: () => void): void
  /** Calls back when a stream of replies may end. That is nearly always at once, and never if it is reset first. */
  beforeTrailers(stream: ServerHttp2Stream, callback: () => void): void
  /** Called once, when the call's stream has closed. */
  release(call: GrpcCall, wasReset: boolean): void
}

type SingleRequestHandler = Extract<CallHandler, { kind: 'unary' | 'server-stream' }>

const OK = 0
const INTERNAL = 13
const MAX_STATUS_CODE = 16
const OK_FIELDS: HeaderFields = { 'grpc-status': String(OK) }

/**
 * A call, from the arrival of its headers until its stream closes.
 *
 * The handler, the deadline, the client and the server can each end the call. The first outcome counts, and later ones
 * are dropped. The handler's `ended` is called exactly once.
 */
export class GrpcCall implements TransportCall {
  readonly path: string
  private readonly response: ResponseWriter
  private handler: CallHandler | undefined
  private body: RequestBody | undefined
  private replies: AsyncIterator<readonly Uint8Array[]> | undefined
  private metadata: CustomMetadata | undefined
  private deadline: Deadline | undefined
  private controller: AbortController | undefined
  private abortReason: CloveError | undefined
  private status: HeaderFields = OK_FIELDS
  private hasEnded = false
  private isClientGone = false
  private requestStalledMs = 0
  private responseStalledMs = 0
  private deliveredAtLastSweep = 0

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly headers: IncomingHttpHeaders,
    private readonly connection: CallConnection,
  ) {
    this.path = headers[':path'] ?? ''
    this.response = new ResponseWriter(stream, () => this.takeTrailers())
  }

  get peer(): string {
    return this.connection.peer
  }

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController()
      if (this.abortReason) this.controller.abort(this.abortReason)
    }
    return this.controller.signal
  }

  header(name: string): string | undefined {
    const value = this.headers[name.toLowerCase()]
    return Array.isArray(value) ? value.join(', ') : value
  }

  setHeader(name: string, value: string): void {
    if (this.stream.headersSent) return
    this.metadata ??= new CustomMetadata()
    this.metadata.set('headers', name, value)
  }

  setTrailer(name: string, value: string): void {
    this.metadata ??= new CustomMetadata()
    this.metadata.set('trailers', name, value)
  }

  start(): void {
    const { stream, headers } = this
    stream.on('close', () => {
      this.onClientGone()
      this.connection.release(this, this.isClientGone || stream.rstCode !== constants.NGHTTP2_NO_ERROR)
    })
    try {
      this.handler = this.connection.router.route(this)
      const timeout = headers['grpc-timeout'] as string | undefined
      if (timeout !== undefined)
        this.deadline = new Deadline(parseTimeoutMs(timeout), 2 * this.connection.sweepIntervalMs)
      this.readRequest(this.handler, parseEncoding(headers['grpc-encoding'] as string | undefined))
    } catch (error) {
      this.fail(error)
    }
  }

  /** Enforces the stall limits, and checks whether the deadline is near. ../net/socket-server.ts explains sweeps. */
  sweep(): void {
    const { limits, sweepIntervalMs } = this.connection
    const { isWaitingForClient, deliveredBytes } = this.response
    const isStalled = isWaitingForClient && deliveredBytes === this.deliveredAtLastSweep
    this.deliveredAtLastSweep = deliveredBytes
    this.responseStalledMs = isStalled ? this.responseStalledMs + sweepIntervalMs : 0
    this.requestStalledMs = this.body?.isWaitingForClient ? this.requestStalledMs + sweepIntervalMs : 0
    if (this.responseStalledMs > limits.responseStallMs) {
      this.interrupt(new CloveError('resource_exhausted', `the client read nothing for ${limits.responseStallMs} ms`))
      // Trailers would wait behind the unread messages. Clients report this reset as RESOURCE_EXHAUSTED.
      this.stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM)
      this.stream.destroy()
    } else if (this.requestStalledMs > limits.requestStallMs) {
      this.interrupt(new CloveError('deadline_exceeded', `the client sent nothing for ${limits.requestStallMs} ms`))
    } else {
      this.deadline?.refresh()
      this.armDeadlineIfNear()
    }
  }

  /** Fails the call from outside the handler, and aborts `signal` to tell the handler to stop. */
  interrupt(error: unknown): void {
    if (this.hasEnded) return
    this.abortReason = toAbortReason(error)
    this.fail(error)
    this.controller?.abort(this.abortReason)
  }

  private readRequest(handler: CallHandler, encoding: Encoding): void {
    const { stream, connection } = this
    const maxBytes = Math.min(connection.limits.maxRequestBytes, handler.maxRequestBytes ?? Number.POSITIVE_INFINITY)
    stream.on('data', (chunk: Buffer) => this.receive(chunk))
    stream.on('end', () => this.receive(undefined))
    if (handler.kind === 'unary' || handler.kind === 'server-stream') {
      this.body = new SingleRequest(maxBytes, ({ compressed, payload }) => {
        if (!compressed) return this.handleSingle(handler, payload)
        decompress(payload, encoding, maxBytes).then(
          (request) => this.handleSingle(handler, request),
          (error: unknown) => this.interrupt(error),
        )
      })
      return
    }
    const body = new StreamedRequest({
      stream,
      encoding,
      maxBytes,
      afterPendingResets: (callback) => connection.afterPendingResets(callback),
      fail: (error) => this.interrupt(error),
    })
    this.body = body
    // After a reset with NO_ERROR, a stream that holds unread data emits neither 'end' nor 'close'.
    stream.on('aborted', () => this.onClientGone())
    if (!this.canRunHandler()) return
    if (handler.kind === 'duplex') void this.streamReplies(handler.handle(body.messages()))
    else this.replyWhenReady(handler.handle(body.messages()))
  }

  /** `undefined` means the end of the body. Node also reports an end after some resets, so that is checked first. */
  private receive(chunk: Buffer | undefined): void {
    this.requestStalledMs = 0
    try {
      if (chunk) this.body?.push(chunk)
      else if (this.isLive()) this.body?.end()
    } catch (error) {
      this.interrupt(error)
    }
  }

  private handleSingle(handler: SingleRequestHandler, request: Uint8Array): void {
    if (!this.canRunHandler()) return
    try {
      switch (handler.kind) {
        case 'unary': {
          const reply = handler.handle(request)
          if (reply instanceof Uint8Array) this.reply(reply)
          else this.replyWhenReady(reply)
          break
        }
        case 'server-stream':
          void this.streamReplies(handler.handle(request))
          break
        default:
          unreachable(handler)
      }
    } catch (error) {
      this.fail(error)
    }
  }

  private replyWhenReady(reply: Promise<Uint8Array>): void {
    this.armDeadlineIfNear()
    reply.then(
      (message) => this.reply(message),
      (error: unknown) => this.fail(error),
    )
  }

  private reply(message: Uint8Array): void {
    try {
      this.finish(encodeFrames([message]))
    } catch (error) {
      this.fail(error)
    }
  }

  private async streamReplies(replies: ReplyBatches): Promise<void> {
    try {
      const iterator = replies[Symbol.asyncIterator]()
      this.replies = iterator
      this.armDeadlineIfNear()
      while (this.isLive()) {
        const batch = await iterator.next()
        if (!this.isLive()) return
        if (batch.done) return this.connection.beforeTrailers(this.stream, () => this.finish(undefined))
        const bytes = encodeFrames(batch.value)
        this.response.sendHeaders(this.metadata?.headers)
        if (bytes.length > 0) await this.response.write(bytes)
      }
    } catch (error) {
      this.fail(error)
    }
  }

  private finish(last: Buffer | undefined): void {
    if (!this.isLive()) return
    this.stopReading(undefined)
    this.response.sendHeaders(this.metadata?.headers)
    this.response.end(last)
  }

  private fail(error: unknown): void {
    if (this.hasEnded) return
    const { stream, response } = this
    const code = this.recordStatus(error)
    this.stopReading(error)
    this.markEnded(code)
    if (stream.closed) return
    if (stream.headersSent) response.end()
    else response.sendTrailersOnly({ ...this.metadata?.headers, ...this.metadata?.trailers, ...this.status })
  }

  /** Stores the error's status and returns its code. The code is never OK, even if `toStatus` misbehaves. */
  private recordStatus(error: unknown): number {
    try {
      const status = this.connection.router.toStatus(error, this)
      if (Number.isInteger(status.code) && status.code > OK && status.code <= MAX_STATUS_CODE) {
        this.status = toStatusFields(status, this.metadata?.bytes ?? 0)
        return status.code
      }
    } catch {
      // There is nowhere left to report this, and the client still needs a status.
    }
    this.status = toStatusFields({ code: INTERNAL, message: 'internal error' }, 0)
    return INTERNAL
  }

  private takeTrailers(): HeaderFields {
    if (!this.hasEnded) this.markEnded(OK)
    return this.metadata ? Object.assign(this.metadata.trailers, this.status) : this.status
  }

  private markEnded(code: number): void {
    this.hasEnded = true
    this.deadline?.disarm()
    this.response.wake()
    if (this.replies) void closeIgnoringErrors(this.replies)
    try {
      this.handler?.ended?.(code)
    } catch {
      // An observer's failure must not change the outcome.
    }
  }

  /** Cancels the request body. Anything else that the client sends is discarded. */
  private stopReading(reason: unknown): void {
    const { body } = this
    this.body = undefined
    if (!body?.cancel) return
    body.cancel(reason ?? new CloveError('cancelled', 'the call has already been answered'))
    this.stream.resume()
  }

  private onClientGone(): void {
    if (this.hasEnded) return
    this.isClientGone = true
    this.interrupt(new CloveError('cancelled', 'the client cancelled the call or lost its connection'))
    this.stream.destroy()
  }

  /** Also checks `stream.closed`, which Node sets some time before it emits 'close'. */
  private isLive(): boolean {
    if (this.stream.closed) this.onClientGone()
    return !this.hasEnded
  }

  private canRunHandler(): boolean {
    if (this.deadline?.hasPassed) this.onDeadline()
    return this.isLive()
  }

  private armDeadlineIfNear(): void {
    if (!this.hasEnded && this.deadline?.needsTimer) this.deadline.arm(() => this.onDeadline())
  }

  private onDeadline(): void {
    this.interrupt(new CloveError('deadline_exceeded', 'the deadline passed before the call finished'))
  }
}

function toAbortReason(error: unknown): CloveError {
  if (hasCode(error, 'cancelled', 'deadline_exceeded', 'unavailable')) return error
  return new CloveError('cancelled', 'the server ended the call', {}, { cause: error })
}

async function closeIgnoringErrors(iterator: AsyncIterator<unknown>): Promise<void> {
  try {
    await iterator.return?.()
  } catch {
    // The call has its status already.
  }
}
