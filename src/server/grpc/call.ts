import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2'
import { CloveError, hasCode, unreachable } from '../../model/errors.js'
import { decompress, type Encoding, parseEncoding } from './compression.js'
import { Deadline, parseTimeoutMs } from '../transport/deadline.js'
import { encodeFrames } from './frames.js'
import type { GrpcCall, GrpcHandler, GrpcReplies, GrpcRouter } from '../transport/handler.js'
import type { GrpcLimits } from '../transport/limits.js'
import { CustomMetadata, type Fields, statusFields } from './metadata.js'
import { type RequestBody, SingleRequest, StreamedRequest } from './request.js'
import { ResponseWriter } from './response.js'

/** What a call needs from its connection. */
export interface CallHost {
  readonly router: GrpcRouter
  readonly limits: GrpcLimits
  readonly sweepIntervalMs: number
  readonly peer: string
  /** Calls back once any reset that the client has already decided on has arrived. */
  afterCatchUp(callback: () => void): void
  /** Calls back when a stream of replies may end: nearly always at once, and never if it is reset first. */
  beforeTrailers(stream: ServerHttp2Stream, callback: () => void): void
  /** Called once, when the call's stream has closed. */
  release(call: ServerCall, wasReset: boolean): void
}

type SingleRequestHandler = Extract<GrpcHandler, { kind: 'unary' | 'server-stream' }>

const OK = 0
const INTERNAL = 13
const HIGHEST_CODE = 16
const OK_FIELDS: Fields = { 'grpc-status': String(OK) }

/** One call, from its headers until its stream closes. Its first outcome stands; later ones are dropped. */
export class ServerCall implements GrpcCall {
  readonly path: string
  private readonly response: ResponseWriter
  private handler: GrpcHandler | undefined
  private body: RequestBody | undefined
  private replies: AsyncIterator<readonly Uint8Array[]> | undefined
  private metadata: CustomMetadata | undefined
  private deadline: Deadline | undefined
  private controller: AbortController | undefined
  private abortReason: CloveError | undefined
  private status: Fields = OK_FIELDS
  private over = false
  private lost = false
  private requestQuietMs = 0
  private responseQuietMs = 0
  private deliveredAtLastSweep = 0

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly headers: IncomingHttpHeaders,
    private readonly host: CallHost,
  ) {
    this.path = headers[':path'] ?? ''
    this.response = new ResponseWriter(stream, () => this.takeTrailers())
  }

  get peer(): string {
    return this.host.peer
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
      this.lose()
      this.host.release(this, this.lost || stream.rstCode !== constants.NGHTTP2_NO_ERROR)
    })
    try {
      this.handler = this.host.router.route(this)
      const timeout = headers['grpc-timeout'] as string | undefined
      if (timeout !== undefined) this.deadline = new Deadline(parseTimeoutMs(timeout), 2 * this.host.sweepIntervalMs)
      this.read(this.handler, parseEncoding(headers['grpc-encoding'] as string | undefined))
    } catch (error) {
      this.fail(error)
    }
  }

  /** Counts sweeps rather than reading a clock, so that a blocked event loop is not blamed on the client. */
  sweep(): void {
    const { limits, sweepIntervalMs } = this.host
    const { awaitsClient, deliveredBytes } = this.response
    const stuck = awaitsClient && deliveredBytes === this.deliveredAtLastSweep
    this.deliveredAtLastSweep = deliveredBytes
    this.responseQuietMs = stuck ? this.responseQuietMs + sweepIntervalMs : 0
    this.requestQuietMs = this.body?.awaited ? this.requestQuietMs + sweepIntervalMs : 0
    if (this.responseQuietMs > limits.responseStallMs) {
      this.interrupt(new CloveError('resource_exhausted', `the client read nothing for ${limits.responseStallMs} ms`))
      // Trailers would wait behind the unread messages. Clients report this reset as RESOURCE_EXHAUSTED.
      this.stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM)
      this.stream.destroy()
    } else if (this.requestQuietMs > limits.requestStallMs) {
      this.interrupt(new CloveError('deadline_exceeded', `the client sent nothing for ${limits.requestStallMs} ms`))
    } else {
      this.deadline?.refresh()
      this.watchDeadline()
    }
  }

  /** Ends the call for a reason that is not the handler's, and tells the handler to stop. */
  interrupt(error: unknown): void {
    if (this.over) return
    this.abortReason = abortReasonFor(error)
    this.fail(error)
    this.controller?.abort(this.abortReason)
  }

  private read(handler: GrpcHandler, encoding: Encoding): void {
    const { stream, host } = this
    const maxBytes = Math.min(host.limits.maxRequestBytes, handler.maxRequestBytes ?? Number.POSITIVE_INFINITY)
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
      afterCatchUp: (callback) => host.afterCatchUp(callback),
      fail: (error) => this.interrupt(error),
    })
    this.body = body
    // After a reset with NO_ERROR, a stream that holds unread data emits neither 'end' nor 'close'.
    stream.on('aborted', () => this.lose())
    if (!this.mayHandle()) return
    if (handler.kind === 'duplex') void this.sendAll(handler.handle(body.messages()))
    else this.replyLater(handler.handle(body.messages()))
  }

  /** `undefined` stands for the end of the body, which Node also reports after some resets. */
  private receive(chunk: Buffer | undefined): void {
    this.requestQuietMs = 0
    try {
      if (chunk) this.body?.push(chunk)
      else if (this.isLive()) this.body?.end()
    } catch (error) {
      this.interrupt(error)
    }
  }

  private handleSingle(handler: SingleRequestHandler, request: Uint8Array): void {
    if (!this.mayHandle()) return
    try {
      switch (handler.kind) {
        case 'unary': {
          const reply = handler.handle(request)
          if (reply instanceof Uint8Array) this.reply(reply)
          else this.replyLater(reply)
          break
        }
        case 'server-stream':
          void this.sendAll(handler.handle(request))
          break
        default:
          unreachable(handler)
      }
    } catch (error) {
      this.fail(error)
    }
  }

  private replyLater(reply: Promise<Uint8Array>): void {
    this.watchDeadline()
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

  private async sendAll(replies: GrpcReplies): Promise<void> {
    try {
      const iterator = replies[Symbol.asyncIterator]()
      this.replies = iterator
      this.watchDeadline()
      while (this.isLive()) {
        const batch = await iterator.next()
        if (!this.isLive()) return
        if (batch.done) return this.host.beforeTrailers(this.stream, () => this.finish(undefined))
        const bytes = encodeFrames(batch.value)
        this.response.begin(this.metadata?.headers)
        if (bytes.length > 0) await this.response.write(bytes)
      }
    } catch (error) {
      this.fail(error)
    }
  }

  private finish(last: Buffer | undefined): void {
    if (!this.isLive()) return
    this.stopReading(undefined)
    this.response.begin(this.metadata?.headers)
    this.response.end(last)
  }

  private fail(error: unknown): void {
    if (this.over) return
    const { stream, response } = this
    const code = this.recordStatus(error)
    this.stopReading(error)
    this.settle(code)
    if (stream.closed) return
    if (stream.headersSent) response.end()
    else response.sendTrailersOnly({ ...this.metadata?.headers, ...this.metadata?.trailers, ...this.status })
  }

  /** Returns the code. A failure never reaches the client as OK, even if `toStatus` is at fault. */
  private recordStatus(error: unknown): number {
    try {
      const status = this.host.router.toStatus(error, this)
      if (Number.isInteger(status.code) && status.code > OK && status.code <= HIGHEST_CODE) {
        this.status = statusFields(status, this.metadata?.bytes ?? 0)
        return status.code
      }
    } catch {
      // There is nowhere left to report this, and the client still needs a status.
    }
    this.status = statusFields({ code: INTERNAL, message: 'internal error' }, 0)
    return INTERNAL
  }

  private takeTrailers(): Fields {
    if (!this.over) this.settle(OK)
    return this.metadata ? Object.assign(this.metadata.trailers, this.status) : this.status
  }

  private settle(code: number): void {
    this.over = true
    this.deadline?.disarm()
    this.response.wake()
    if (this.replies) void closeQuietly(this.replies)
    try {
      this.handler?.ended?.(code)
    } catch {
      // An observer's failure must not change the outcome.
    }
  }

  /** Whatever else the client sends is discarded. */
  private stopReading(reason: unknown): void {
    const { body } = this
    this.body = undefined
    if (!body?.abandon) return
    body.abandon(reason ?? new CloveError('cancelled', 'the call has already been answered'))
    this.stream.resume()
  }

  private lose(): void {
    if (this.over) return
    this.lost = true
    this.interrupt(new CloveError('cancelled', 'the client cancelled the call or lost its connection'))
    this.stream.destroy()
  }

  /** A stream is marked closed some time before it says so with an event. */
  private isLive(): boolean {
    if (this.stream.closed) this.lose()
    return !this.over
  }

  private mayHandle(): boolean {
    if (this.deadline?.passed) this.expire()
    return this.isLive()
  }

  private watchDeadline(): void {
    if (!this.over && this.deadline?.needsTimer) this.deadline.arm(() => this.expire())
  }

  private expire(): void {
    this.interrupt(new CloveError('deadline_exceeded', 'the deadline passed before the call finished'))
  }
}

function abortReasonFor(error: unknown): CloveError {
  if (hasCode(error, 'cancelled', 'deadline_exceeded', 'unavailable')) return error
  return new CloveError('cancelled', 'the server ended the call', {}, { cause: error })
}

async function closeQuietly(iterator: AsyncIterator<unknown>): Promise<void> {
  try {
    await iterator.return?.()
  } catch {
    // The call has its status already.
  }
}
