// The record of a finished API call, which the router passes to its observers: metrics, tracing and the audit log.

import type { Method } from '../api/method.js'
import type { StatusCode } from '../api/status.js'
import type { Principal } from './access/principal.js'
import type { TransportCall } from './transport/handler.js'

/** Describes a call that has ended, in any way. If the call is a write, its handler has finished too. */
export interface CallRecord {
  readonly call: TransportCall
  readonly method: Method
  readonly requestId: string
  readonly peer: string
  /** Undefined if the caller was not authenticated. */
  readonly principal: Principal | undefined
  /** The first request message, decoded. Undefined if the call failed before that was decoded. */
  readonly request: object | undefined
  /** The handler's response, unless it was streamed. A write that has one took effect, whatever `code` says. */
  readonly response: object | undefined
  /** How many messages were streamed, in or out. */
  readonly messageCount: number
  readonly failure: unknown
  /** The status that the caller was given, or CANCELLED if it hung up. */
  readonly code: StatusCode
  readonly durationMs: number
}

export type CallObserver = (record: CallRecord) => void
