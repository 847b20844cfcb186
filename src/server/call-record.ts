import type { Method } from '../api/method.js'
import type { StatusCode } from '../api/status.js'
import type { Principal } from './access/principal.js'
import type { GrpcCall } from './transport/handler.js'

/** What is known of a call once it has ended, however it ended. For a write, its handler has finished too. */
export interface CallRecord {
  readonly call: GrpcCall
  readonly method: Method
  readonly requestId: string
  readonly peer: string
  /** Undefined if the caller was not recognised. */
  readonly principal: Principal | undefined
  /** The first message, decoded. Undefined if the call was refused before that was read. */
  readonly request: object | undefined
  /** The handler's reply, unless it was a stream. A write that has one took effect, whatever `code` says. */
  readonly response: object | undefined
  /** How many messages were streamed, in or out. */
  readonly messages: number
  readonly failure: unknown
  /** The status that the caller was given, or CANCELLED if it hung up. */
  readonly code: StatusCode
  readonly durationMs: number
}

export type CallObserver = (record: CallRecord) => void
