// Adapts one HTTP request to the router (../router.ts). The JSON body is read (request.ts) and converted to protobuf
// (from-json.ts), so the handler cannot tell it from a gRPC call. Replies are converted back to JSON (to-json.ts).

import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Method } from '../../api/method.js'
import { StatusCode } from '../../api/status.js'
import { assert, CloveError, type ErrorCode, hasCode } from '../../model/errors.js'
import { CustomMetadata, type HeaderFields } from '../grpc/metadata.js'
import { Deadline, parseTimeoutMs } from '../transport/deadline.js'
import type { CallHandler, CallRouter, GrpcStatus, ReplyBatches, TransportCall } from '../transport/handler.js'
import type { TransportLimits } from '../transport/limits.js'
import { fromJson } from './from-json.js'
import { tooLargeError } from './json-splitter.js'
import { RequestReader } from './request.js'
import { ResponseWriter, sendJson } from './response.js'
import { toHttpStatus, toStatusJson } from './status.js'
import { type JsonPart, toJson } from './to-json.js'
import type { UnknownFieldLog } from './unknown-fields.js'

export interface CallSettings {
  readonly router: CallRouter
  readonly limits: TransportLimits
  readonly sweepIntervalMs: number
  readonly unknownFields?: UnknownFieldLog
}

const ALREADY_ANSWERED: CloveError = new CloveError('cancelled', 'the call has already been answered')
const ABORT_CODES: readonly ErrorCode[] = ['cancelled', 'deadline_exceeded', 'unavailable']

/**
 * An HTTP request, presented to the router as a `TransportCall`. An interruption while the handler is running fails
 * the call, whatever the handler does afterwards. The handler's `ended` is called exactly once.
 */
export class HttpCall implements TransportCall {
  readonly path: string
  readonly peer: string
  private readonly request: IncomingMessage
  private readonly reader: RequestReader
  private readonly writer: ResponseWriter
  private readonly metadata = new CustomMetadata()
  private readonly controller = new AbortController()
  private deadline: Deadline | undefined
  private interruption: { readonly error: unknown } | undefined
  private rejectPendingStep: ((error: unknown) => void) | undefined
  private hasEnded = false

  constructor(
    private readonly method: Method,
    private readonly response: ServerResponse,
    private readonly settings: CallSettings,
  ) {
    const request = response.req
    this.request = request
    this.path = method.path
    this.peer = `${request.socket.remoteAddress}:${request.socket.remotePort}`
    this.writer = new ResponseWriter(response)
    this.reader = new RequestReader(request, settings.limits.maxRequestBytes, () => {
      if (request.headers.expect && request.httpVersion === '1.1') response.writeContinue()
    })
  }

  get signal(): AbortSignal {
    return this.controller.signal
  }

  header(name: string): string | undefined {
    const key = name.toLowerCase()
    const { headers } = this.request
    return (headers[key] ?? headers[`grpc-metadata-${key}`])?.toString()
  }

  setHeader(name: string, value: string): void {
    if (!this.response.headersSent) this.metadata.set('headers', name, value)
  }

  setTrailer(name: string, value: string): void {
    this.metadata.set('trailers', name, value)
  }

  /** Routes the call, runs its handler and sends the response. Never rejects. */
  async run(): Promise<void> {
    let handler: CallHandler | undefined
    let failure: GrpcStatus | undefined
    try {
      handler = this.settings.router.route(this)
      this.startDeadline()
      await this.runHandler(handler)
    } catch (error) {
      failure = this.toFailureStatus(this.interruption ? this.interruption.error : error)
    }
    this.hasEnded = true
    this.deadline?.disarm()
    this.reader.cancel(ALREADY_ANSWERED)
    try {
      handler?.ended?.(failure?.code ?? StatusCode.OK)
    } catch {
      // An observer's failure must not change the outcome.
    }
    try {
      if (failure) await this.sendFailure(failure)
      this.end()
    } catch {
      this.request.socket.destroy()
    }
  }

  sweep(): void {
    const { limits, sweepIntervalMs } = this.settings
    if (this.reader.isWaitingForClient) this.reader.stalledMs += sweepIntervalMs
    if (this.reader.stalledMs > limits.requestStallMs) {
      this.interrupt(new CloveError('deadline_exceeded', `the client sent nothing for ${limits.requestStallMs} ms`))
    }
    this.armDeadlineIfNear()
  }

  /** Fails the call from outside the handler. JSON that is already being sent is finished first, if possible. */
  interrupt(error: unknown): void {
    if (this.request.socket.destroyed) this.writer.wake()
    if (this.hasEnded || this.interruption) return
    this.interruption = { error }
    this.reader.cancel(error)
    this.rejectPendingStep?.(error)
    const isAbortReason = hasCode(error, ...ABORT_CODES)
    this.controller.abort(isAbortReason ? error : new CloveError('cancelled', 'the server ended the call'))
  }

  private async runHandler(handler: CallHandler): Promise<void> {
    assert(handler.kind !== 'duplex', 'no route streams both ways')
    if (handler.kind === 'client-stream')
      return this.reply(await this.runInterruptibly(() => handler.handle(this.requests())))
    const request = this.toProtobuf(await this.reader.single())
    if (handler.kind === 'unary') return this.reply(await this.runInterruptibly(() => handler.handle(request)))
    return this.streamReplies(await this.runInterruptibly(() => handler.handle(request)))
  }

  private async *requests(): AsyncGenerator<Uint8Array, void> {
    try {
      for await (const object of this.reader.objects()) yield this.toProtobuf(object)
    } catch (error) {
      // A malformed body fails the call, even if the handler catches the error.
      this.interrupt(error)
      throw error
    }
  }

  /**
   * Checks the size again after the conversion. A list of numbers can grow fivefold as protobuf, and a handler must not
   * get a message that gRPC would have rejected.
   */
  private toProtobuf(json: Buffer): Uint8Array {
    const { maxRequestBytes } = this.settings.limits
    const bytes = fromJson(this.method, json, (field) => this.settings.unknownFields?.warnOnce(this.path, field))
    if (bytes.length > maxRequestBytes) throw tooLargeError(maxRequestBytes)
    return bytes
  }

  /** Runs one step of the handler. Rejects as soon as the call is interrupted, without waiting for the step. */
  private runInterruptibly<T>(step: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.deadline?.hasPassed) this.onDeadline()
      if (this.interruption) return reject(this.interruption.error)
      this.rejectPendingStep = reject
      Promise.resolve(step()).then(resolve, reject)
    })
  }

  private reply(bytes: Uint8Array): Promise<void> {
    return this.sendWhole(200, [{ type: this.method.info.O, bytes }])
  }

  private async streamReplies(replies: ReplyBatches): Promise<void> {
    const batches = replies[Symbol.asyncIterator]()
    const type = this.method.info.O
    try {
      for (;;) {
        const batch = await this.runInterruptibly(() => batches.next())
        this.writer.sendHeaders(200, () => this.headers(200))
        if (batch.done) return
        await this.writer.write(toJson(batch.value.flatMap((bytes) => ['{"result":', { type, bytes }, '}\n'])))
      }
    } finally {
      // This is not awaited, so that a handler that ignores its signal cannot delay the status.
      batches.return?.().catch(() => {})
    }
  }

  private async sendFailure(status: GrpcStatus): Promise<void> {
    const isStreaming = this.method.info.serverStreaming
    const parts = isStreaming ? ['{"error":', toStatusJson(status), '}\n'] : [toStatusJson(status)]
    if (!this.response.headersSent) await this.sendWhole(toHttpStatus(status), parts)
    else if (isStreaming) await this.writer.write(toJson(parts))
    else this.request.socket.destroy()
  }

  /** Sends a complete response. A short body is sent in one write, with a Content-Length. */
  private async sendWhole(status: number, parts: readonly JsonPart[]): Promise<void> {
    const pieces = toJson(parts)
    const [first, second] = [pieces.next().value ?? '', pieces.next().value ?? '']
    if (second === '' && !this.sendsTrailers) return sendJson(this.response, status, first, this.headers(status))
    this.writer.sendHeaders(status, () => this.headers(status))
    await this.writer.write([first, second])
    await this.writer.write(pieces)
  }

  private end(): void {
    if (this.response.writableEnded) return
    if (this.sendsTrailers) this.response.addTrailers(withPrefix('Grpc-Trailer-', this.metadata.trailers))
    this.response.end()
  }

  private get sendsTrailers(): boolean {
    return this.request.httpVersion === '1.1' && /\btrailers\b/i.test(String(this.request.headers.te))
  }

  private headers(status: number): HeaderFields {
    const headers = withPrefix('Grpc-Metadata-', this.metadata.headers ?? {})
    const requestId = this.metadata.trailers['io.spicedb.respmeta.requestid']
    if (requestId) headers['X-Request-Id'] = requestId
    if (status === 401) headers['WWW-Authenticate'] = 'Bearer'
    const trailers = this.sendsTrailers ? Object.keys(withPrefix('Grpc-Trailer-', this.metadata.trailers)) : []
    if (trailers.length > 0) headers.Trailer = trailers.join(', ')
    return headers
  }

  /** The status is never OK, even if the router's `toStatus` misbehaves. */
  private toFailureStatus(error: unknown): GrpcStatus {
    try {
      const status = this.settings.router.toStatus(error, this)
      if (status.code !== StatusCode.OK) return status
    } catch {
      // There is nowhere left to report this, and the client still needs a status.
    }
    return { code: StatusCode.INTERNAL, message: 'internal error' }
  }

  private startDeadline(): void {
    const timeout = this.request.headers['grpc-timeout']
    if (timeout === undefined) return
    this.deadline = new Deadline(parseTimeoutMs(String(timeout)), 2 * this.settings.sweepIntervalMs)
    this.armDeadlineIfNear()
  }

  private armDeadlineIfNear(): void {
    this.deadline?.refresh()
    if (!this.hasEnded && this.deadline?.needsTimer) this.deadline.arm(() => this.onDeadline())
  }

  private onDeadline(): void {
    this.interrupt(new CloveError('deadline_exceeded', 'the deadline passed before the call finished'))
  }
}

function withPrefix(prefix: string, fields: HeaderFields): HeaderFields {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [prefix + name, value]))
}
