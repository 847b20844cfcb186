// Runs one API call after the router has authenticated it: decodes the request, authorizes it, calls the method's
// handler and encodes the response. router.ts gives the order of all the checks.

import { randomBytes } from 'node:crypto'
import type { Method } from '../api/method.js'
import { ASSUME } from '../api/methods/clove.js'
import { StatusCode } from '../api/status.js'
import { withViolations } from '../api/violations.js'
import type { Engine } from '../engine/engine.js'
import { CloveError, quote } from '../model/errors.js'
import type { Principal, Right } from './access/principal.js'
import type { CallRecord } from './call-record.js'
import type { CallHandler, ReplyBatches, TransportCall } from './transport/handler.js'

/** Who is calling, and the engine that serves them. The engine is a promise while it is still loading. */
export interface AuthenticatedCaller {
  readonly principal: Principal
  engine(): Engine | Promise<Engine>
}

/** The largest message that gRPC clients accept by default. */
const MAX_STREAMED_MESSAGE_BYTES = 4 * 1024 * 1024

const REQUEST_ID_PREFIX = randomBytes(6).toString('hex')
let requestCount = 0

function chooseRequestId(call: TransportCall): string {
  const fromHeader = call.header('x-request-id')
  return fromHeader !== undefined && /^[!-~]{1,128}$/.test(fromHeader)
    ? fromHeader
    : REQUEST_ID_PREFIX + (requestCount++).toString(36)
}

function isAllowed(right: Right, request: object): boolean {
  return typeof right === 'boolean' ? right : right(request)
}

/**
 * One call of an API method. Once the call has ended, this object is also its `CallRecord`.
 *
 * No request message reaches a handler without passing `decodeAndAuthorize`, and that includes every message of a
 * client stream. The conditions are tested on the same decoded message that the handler gets.
 */
export class MethodCall implements CallRecord {
  readonly requestId: string
  principal: Principal | undefined = undefined
  request: object | undefined = undefined
  response: object | undefined = undefined
  failure: unknown = undefined
  messageCount = 0
  code = StatusCode.UNKNOWN
  durationMs = 0
  private readonly startedAtMs = performance.now()
  private right: Right = false
  /** The message that was decoded last, which in a client stream differs from `request`. */
  private latestRequest: object | undefined
  /** Set while a write's handler is running, which may last until after the caller has gone. It never rejects. */
  private pendingWrite: Promise<unknown> | undefined

  constructor(
    readonly call: TransportCall,
    readonly method: Method,
    private readonly onEnded: (record: CallRecord, pendingWrite?: Promise<unknown>) => void,
  ) {
    this.requestId = chooseRequestId(call)
  }

  get peer(): string {
    return this.call.peer
  }

  /** Throws `permission_denied` if no request could allow the caller to use this method. */
  createHandler(caller: AuthenticatedCaller): CallHandler {
    const { method, call } = this
    this.right = caller.principal.rightTo(method)
    if (this.right === false) throw this.permissionDeniedError('')
    const ended = (code: StatusCode): void => this.end(code)
    switch (method.kind) {
      case 'unary': {
        const handle = async (bytes: Uint8Array): Promise<Uint8Array> => {
          try {
            const request = this.decodeAndAuthorize(bytes)
            return this.encodeResponse(await method.handle(await caller.engine(), request, call))
          } catch (error) {
            throw this.recordFailure(error)
          }
        }
        return { kind: 'unary', handle: this.trackWrite(handle), ended }
      }
      case 'clientStream': {
        const handle = async (stream: AsyncIterable<Uint8Array>): Promise<Uint8Array> => {
          try {
            return this.encodeResponse(
              await method.handle(await caller.engine(), this.decodeAndAuthorizeEach(stream), call),
            )
          } catch (error) {
            throw this.recordFailure(error)
          }
        }
        return { kind: 'client-stream', handle: this.trackWrite(handle), ended }
      }
      case 'serverStream':
        return { kind: 'server-stream', handle: (bytes) => this.streamResponses(method, caller, bytes), ended }
    }
  }

  end(code: StatusCode): void {
    this.code = code
    this.durationMs = performance.now() - this.startedAtMs
    this.onEnded(this, this.pendingWrite)
  }

  /**
   * Stores an error for the call's record. Returns the error to throw, with any invalid fields of the request added.
   */
  recordFailure(error: unknown): unknown {
    this.failure = error
    return this.latestRequest ? withViolations(error, this.method.info.I, this.latestRequest) : error
  }

  /** A write can commit after its call has ended, so its record must wait for the handler to finish. */
  private trackWrite<In>(handle: (input: In) => Promise<Uint8Array>): (input: In) => Promise<Uint8Array> {
    if (!this.method.isWrite) return handle
    const settled = (): void => {
      this.pendingWrite = undefined
    }
    return (input) => {
      const reply = handle(input)
      this.pendingWrite = reply.then(settled, settled)
      return reply
    }
  }

  private decodeAndAuthorize(bytes: Uint8Array): object {
    const request = this.method.request.decode(bytes)
    for (const [field, header] of this.method.flagHeaders) {
      if (this.call.header(header) !== undefined) Object.assign(request, { [field]: true })
    }
    this.request ??= request
    this.latestRequest = request
    if (!isAllowed(this.right, request)) throw this.permissionDeniedError(' with this request')
    const { assuming } = request as { readonly assuming?: readonly object[] }
    if (assuming?.length && !isAllowed(this.principal?.rightTo(ASSUME) ?? false, { assuming })) {
      throw this.permissionDeniedError(' with these assumed relationships, which take the right `clove.v1/Assume`')
    }
    return request
  }

  private async *decodeAndAuthorizeEach(stream: AsyncIterable<Uint8Array>): AsyncIterable<object> {
    for await (const bytes of stream) {
      this.messageCount++
      yield this.decodeAndAuthorize(bytes)
    }
  }

  private encodeResponse(response: object): Uint8Array {
    this.response = response
    return this.method.response.encode(response)
  }

  private async *streamResponses(
    method: Method & { kind: 'serverStream' },
    caller: AuthenticatedCaller,
    bytes: Uint8Array,
  ): ReplyBatches {
    try {
      const request = this.decodeAndAuthorize(bytes)
      for await (const batch of method.handle(await caller.engine(), request, this.call)) {
        const encoded = batch.map((message) => method.response.encode(message))
        // Only a single result can be this large, such as a wildcard with its exclusions. It cannot be split, because a
        // part of it would mislead.
        if (encoded.some(({ length }) => length > MAX_STREAMED_MESSAGE_BYTES)) {
          throw new CloveError(
            'resource_exhausted',
            'one result is larger than the 4 MiB that a streamed message may have',
          )
        }
        this.messageCount += encoded.length
        yield encoded
      }
    } catch (error) {
      throw this.recordFailure(error)
    }
  }

  private permissionDeniedError(suffix: string): CloveError {
    return new CloveError(
      'permission_denied',
      `this token's roles do not allow ${quote(this.method.info.name)}${suffix}`,
    )
  }
}
