import { randomBytes } from 'node:crypto'
import { ASSUME } from '../api/methods/clove.js'
import type { Method } from '../api/method.js'
import { StatusCode } from '../api/status.js'
import { withViolations } from '../api/violations.js'
import type { Engine } from '../engine/engine.js'
import { CloveError, quote } from '../model/errors.js'
import type { Principal, Right } from './access/principal.js'
import type { CallRecord } from './call-record.js'
import type { GrpcCall, GrpcHandler, GrpcReplies } from './transport/handler.js'

/** A caller that has been recognised. */
export interface Admission {
  readonly principal: Principal
  engine(): Engine | Promise<Engine>
}

/** What a client takes by default. */
const MOST_STREAMED_MESSAGE_BYTES = 4 * 1024 * 1024

const REQUEST_ID_PREFIX = randomBytes(6).toString('hex')
let requestCount = 0

function requestIdOf(call: GrpcCall): string {
  const given = call.header('x-request-id')
  return given !== undefined && /^[!-~]{1,128}$/.test(given) ? given : REQUEST_ID_PREFIX + (requestCount++).toString(36)
}

function allows(right: Right, request: object): boolean {
  return typeof right === 'boolean' ? right : right(request)
}

/** One call of the API, from its bytes to its handler and back. Every request passes its caller's rights here. */
export class Exchange implements CallRecord {
  readonly requestId: string
  principal: Principal | undefined = undefined
  request: object | undefined = undefined
  response: object | undefined = undefined
  failure: unknown = undefined
  messages = 0
  code = StatusCode.UNKNOWN
  durationMs = 0
  private readonly startedAt = performance.now()
  private right: Right = false
  /** In a client's stream, the message that the handler was given last. */
  private latestRequest: object | undefined
  /** Settles when a write's handler has, which may be after the caller has gone. */
  private writing: Promise<unknown> | undefined

  constructor(
    readonly call: GrpcCall,
    readonly method: Method,
    private readonly observe: (record: CallRecord, outcomeKnown?: Promise<unknown>) => void,
  ) {
    this.requestId = requestIdOf(call)
  }

  get peer(): string {
    return this.call.peer
  }

  /** Throws if the caller may never use this method. */
  handlerFor(admission: Admission): GrpcHandler {
    const { method, call } = this
    this.right = admission.principal.rightTo(method)
    if (this.right === false) throw this.denied('')
    const ended = (code: StatusCode): void => this.end(code)
    switch (method.kind) {
      case 'unary': {
        const handle = async (bytes: Uint8Array): Promise<Uint8Array> => {
          try {
            const request = this.accept(bytes)
            return this.reply(await method.handle(await admission.engine(), request, call))
          } catch (error) {
            throw this.failed(error)
          }
        }
        return { kind: 'unary', handle: this.tracked(handle), ended }
      }
      case 'clientStream': {
        const handle = async (stream: AsyncIterable<Uint8Array>): Promise<Uint8Array> => {
          try {
            return this.reply(await method.handle(await admission.engine(), this.acceptEach(stream), call))
          } catch (error) {
            throw this.failed(error)
          }
        }
        return { kind: 'client-stream', handle: this.tracked(handle), ended }
      }
      case 'serverStream':
        return { kind: 'server-stream', handle: (bytes) => this.stream(method, admission, bytes), ended }
    }
  }

  end(code: StatusCode): void {
    this.code = code
    this.durationMs = performance.now() - this.startedAt
    this.observe(this, this.writing)
  }

  /** Keeps a failure for the record, and gives it back to be thrown, with any fields that are at fault. */
  failed(error: unknown): unknown {
    this.failure = error
    return this.latestRequest ? withViolations(error, this.method.info.I, this.latestRequest) : error
  }

  /** A write can commit after its call has ended, so its record must wait for the handler. */
  private tracked<In>(handle: (input: In) => Promise<Uint8Array>): (input: In) => Promise<Uint8Array> {
    if (!this.method.writes) return handle
    const settled = (): void => {
      this.writing = undefined
    }
    return (input) => {
      const reply = handle(input)
      this.writing = reply.then(settled, settled)
      return reply
    }
  }

  private accept(bytes: Uint8Array): object {
    const request = this.method.request.decode(bytes)
    for (const [field, header] of this.method.switchHeaders) {
      if (this.call.header(header) !== undefined) Object.assign(request, { [field]: true })
    }
    this.request ??= request
    this.latestRequest = request
    if (!allows(this.right, request)) throw this.denied(' with this request')
    const { assuming } = request as { readonly assuming?: readonly object[] }
    if (assuming?.length && !allows(this.principal?.rightTo(ASSUME) ?? false, { assuming })) {
      throw this.denied(' with these assumed relationships, which take the right `clove.v1/Assume`')
    }
    return request
  }

  private async *acceptEach(stream: AsyncIterable<Uint8Array>): AsyncIterable<object> {
    for await (const bytes of stream) {
      this.messages++
      yield this.accept(bytes)
    }
  }

  private reply(response: object): Uint8Array {
    this.response = response
    return this.method.response.encode(response)
  }

  private async *stream(
    method: Method & { kind: 'serverStream' },
    admission: Admission,
    bytes: Uint8Array,
  ): GrpcReplies {
    try {
      const request = this.accept(bytes)
      for await (const batch of method.handle(await admission.engine(), request, this.call)) {
        const encoded = batch.map((message) => method.response.encode(message))
        // Only one result can be this large, such as a wildcard with its exclusions, and a part of it would mislead.
        if (encoded.some(({ length }) => length > MOST_STREAMED_MESSAGE_BYTES)) {
          throw new CloveError(
            'resource_exhausted',
            'one result is larger than the 4 MiB that a streamed message may have',
          )
        }
        this.messages += encoded.length
        yield encoded
      }
    } catch (error) {
      throw this.failed(error)
    }
  }

  private denied(how: string): CloveError {
    return new CloveError('permission_denied', `this token's roles do not allow ${quote(this.method.info.name)}${how}`)
  }
}
