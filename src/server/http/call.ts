import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Method } from '../../api/method.js'
import { StatusCode } from '../../api/status.js'
import { assert, CloveError, type ErrorCode, hasCode } from '../../model/errors.js'
import { Deadline, parseTimeoutMs } from '../transport/deadline.js'
import type { GrpcCall, GrpcHandler, GrpcReplies, GrpcRouter, GrpcStatus } from '../transport/handler.js'
import type { GrpcLimits } from '../transport/limits.js'
import { CustomMetadata, type Fields } from '../grpc/metadata.js'
import { fromJson } from './from-json.js'
import { tooLarge } from './json-splitter.js'
import { RequestReader } from './request.js'
import { ResponseWriter, sendJson } from './response.js'
import { httpStatusOf, statusPart } from './status.js'
import { type JsonPart, toJson } from './to-json.js'
import type { UnknownFieldLog } from './unknown-fields.js'

export interface CallSettings {
  readonly router: GrpcRouter
  readonly limits: GrpcLimits
  readonly sweepIntervalMs: number
  readonly unknownFields?: UnknownFieldLog
}

const ANSWERED: CloveError = new CloveError('cancelled', 'the call has already been answered')
const ABORT_CODES: readonly ErrorCode[] = ['cancelled', 'deadline_exceeded', 'unavailable']

/** One HTTP request, as the gRPC call that the router takes it for. */
export class HttpCall implements GrpcCall {
  readonly path: string
  readonly peer: string
  private readonly request: IncomingMessage
  private readonly reader: RequestReader
  private readonly writer: ResponseWriter
  private readonly metadata = new CustomMetadata()
  private readonly controller = new AbortController()
  private deadline: Deadline | undefined
  private interruption: { readonly error: unknown } | undefined
  private stopWaiting: ((error: unknown) => void) | undefined
  private over = false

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

  /** Never rejects. */
  async run(): Promise<void> {
    let handler: GrpcHandler | undefined
    let failure: GrpcStatus | undefined
    try {
      handler = this.settings.router.route(this)
      this.startDeadline()
      await this.serve(handler)
    } catch (error) {
      failure = this.statusOf(this.interruption ? this.interruption.error : error)
    }
    this.over = true
    this.deadline?.disarm()
    this.reader.abandon(ANSWERED)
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
    if (this.reader.awaitsClient) this.reader.quietMs += sweepIntervalMs
    if (this.reader.quietMs > limits.requestStallMs) {
      this.interrupt(new CloveError('deadline_exceeded', `the client sent nothing for ${limits.requestStallMs} ms`))
    }
    this.watchDeadline()
  }

  /** Ends the call for a reason that is not the handler's. Text that is being sent is finished first, if it can be. */
  interrupt(error: unknown): void {
    if (this.request.socket.destroyed) this.writer.wake()
    if (this.over || this.interruption) return
    this.interruption = { error }
    this.reader.abandon(error)
    this.stopWaiting?.(error)
    const isReason = hasCode(error, ...ABORT_CODES)
    this.controller.abort(isReason ? error : new CloveError('cancelled', 'the server ended the call'))
  }

  private async serve(handler: GrpcHandler): Promise<void> {
    assert(handler.kind !== 'duplex', 'no route streams both ways')
    if (handler.kind === 'client-stream') return this.reply(await this.wait(() => handler.handle(this.requests())))
    const request = this.toProtobuf(await this.reader.single())
    if (handler.kind === 'unary') return this.reply(await this.wait(() => handler.handle(request)))
    return this.stream(await this.wait(() => handler.handle(request)))
  }

  private async *requests(): AsyncGenerator<Uint8Array, void> {
    try {
      for await (const object of this.reader.objects()) yield this.toProtobuf(object)
    } catch (error) {
      // A bad body fails the call, whatever the handler makes of it.
      this.interrupt(error)
      throw error
    }
  }

  /** A list of numbers grows fivefold as protobuf, and a handler must get nothing that gRPC would have refused. */
  private toProtobuf(json: Buffer): Uint8Array {
    const { maxRequestBytes } = this.settings.limits
    const bytes = fromJson(this.method, json, (field) => this.settings.unknownFields?.note(this.path, field))
    if (bytes.length > maxRequestBytes) throw tooLarge(maxRequestBytes)
    return bytes
  }

  /** Waits for a step of the handler, unless the call is interrupted first. */
  private wait<T>(step: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.deadline?.passed) this.expire()
      if (this.interruption) return reject(this.interruption.error)
      this.stopWaiting = reject
      Promise.resolve(step()).then(resolve, reject)
    })
  }

  private reply(bytes: Uint8Array): Promise<void> {
    return this.sendWhole(200, [{ type: this.method.info.O, bytes }])
  }

  private async stream(replies: GrpcReplies): Promise<void> {
    const batches = replies[Symbol.asyncIterator]()
    const type = this.method.info.O
    try {
      for (;;) {
        const batch = await this.wait(() => batches.next())
        this.writer.begin(200, () => this.headers(200))
        if (batch.done) return
        await this.writer.write(toJson(batch.value.flatMap((bytes) => ['{"result":', { type, bytes }, '}\n'])))
      }
    } finally {
      // Not awaited: a handler that ignores its signal must not hold up the status.
      batches.return?.().catch(() => {})
    }
  }

  private async sendFailure(status: GrpcStatus): Promise<void> {
    const streams = this.method.info.serverStreaming
    const parts = streams ? ['{"error":', statusPart(status), '}\n'] : [statusPart(status)]
    if (!this.response.headersSent) await this.sendWhole(httpStatusOf(status), parts)
    else if (streams) await this.writer.write(toJson(parts))
    else this.request.socket.destroy()
  }

  /** A short body goes with its length, in one write. */
  private async sendWhole(status: number, parts: readonly JsonPart[]): Promise<void> {
    const pieces = toJson(parts)
    const [first, second] = [pieces.next().value ?? '', pieces.next().value ?? '']
    if (second === '' && !this.sendsTrailers) return sendJson(this.response, status, first, this.headers(status))
    this.writer.begin(status, () => this.headers(status))
    await this.writer.write([first, second])
    await this.writer.write(pieces)
  }

  private end(): void {
    if (this.response.writableEnded) return
    if (this.sendsTrailers) this.response.addTrailers(prefixed('Grpc-Trailer-', this.metadata.trailers))
    this.response.end()
  }

  private get sendsTrailers(): boolean {
    return this.request.httpVersion === '1.1' && /\btrailers\b/i.test(String(this.request.headers.te))
  }

  private headers(status: number): Fields {
    const headers = prefixed('Grpc-Metadata-', this.metadata.headers ?? {})
    const requestId = this.metadata.trailers['io.spicedb.respmeta.requestid']
    if (requestId) headers['X-Request-Id'] = requestId
    if (status === 401) headers['WWW-Authenticate'] = 'Bearer'
    const trailers = this.sendsTrailers ? Object.keys(prefixed('Grpc-Trailer-', this.metadata.trailers)) : []
    if (trailers.length > 0) headers.Trailer = trailers.join(', ')
    return headers
  }

  /** A failure never reaches the client as OK, even if `toStatus` is at fault. */
  private statusOf(error: unknown): GrpcStatus {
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
    this.watchDeadline()
  }

  private watchDeadline(): void {
    this.deadline?.refresh()
    if (!this.over && this.deadline?.needsTimer) this.deadline.arm(() => this.expire())
  }

  private expire(): void {
    this.interrupt(new CloveError('deadline_exceeded', 'the deadline passed before the call finished'))
  }
}

function prefixed(prefix: string, fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [prefix + name, value]))
}
