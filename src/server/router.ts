// Routes and authenticates calls. It is the only way from a transport (the gRPC server or the HTTP gateway) to the
// API's handlers. A call passes through these files:
//
//     gRPC: net/socket-server.ts -> grpc/server.ts -> grpc/connection.ts -> grpc/call.ts
//     HTTP: net/socket-server.ts -> http/server.ts -> http/connection.ts -> http/call.ts
//     both: router.ts -> method-call.ts -> a handler in src/api/methods -> src/engine/engine.ts
//
// Every API call is checked in the order below. Steps 1 to 5 use only the headers, so the server never reads, unzips
// or parses the body of a caller that is unknown, over its rate limit, or not allowed the method.
// 1. The transport applies its limits on connections and headers.
// 2. `Router.route` finds the method. Health and reflection branch off here, because they need no key.
// 3. The caller is authenticated (access/authenticator.ts).
// 4. The call is admitted: the audit log must be writable, and then the caller must be within its rate limit.
// 5. The caller must have a right to the method, and a write must not come to a read-only listener of `serve-testing`.
// 6. The transport reads the body, within the size limit. HTTP converts it from JSON to protobuf.
// 7. `MethodCall` decodes each request message and tests it against the conditions of the caller's roles.
// 8. The handler gets the message, and the engine validates its contents.
//
// transport/limits.ts says where a slow client is cut off, and audit/audit-log.ts says which calls get an audit line.

import { METHODS } from '../api/methods.js'
import { StatusCode, statusCodec, toStatus } from '../api/status.js'
import { CloveError, quote } from '../model/errors.js'
import { VERSION } from '../model/version.js'
import type { Principal } from './access/principal.js'
import type { CallObserver, CallRecord } from './call-record.js'
import type { Logger } from './logger.js'
import { type AuthenticatedCaller, MethodCall } from './method-call.js'
import type { StandardServices } from './standard/services.js'
import type { CallHandler, CallRouter, GrpcStatus, TransportCall } from './transport/handler.js'

export interface RouterOptions {
  /** Identifies the caller from its `authorization` header. Throws if the caller is unknown. */
  readonly authenticate: (authorization: string | undefined) => AuthenticatedCaller
  /** Throws if a known caller cannot be served at the moment, for example because of a rate limit. */
  readonly requireAdmission?: (principal: Principal) => void
  readonly observers?: readonly CallObserver[]
  readonly standard: StandardServices
  /** For the read-only listeners of `serve-testing`. `--datastore-readonly` is enforced later, by the engine. */
  readonly readOnly?: boolean
  readonly hideVersion?: boolean
  readonly logger: Logger
}

const METHODS_BY_PATH = new Map(METHODS.map((method) => [method.path, method]))

/** The SpiceDB release that Clove follows. The build suffix stops zed from looking for a newer release. */
const ANNOUNCED_VERSION = `v1.56.0+clove.${VERSION}`

/**
 * Authenticates each call and returns its handler.
 *
 * Every call of an API method is reported to the observers exactly once, even if it is rejected. A write is reported
 * only when its handler has finished. Health, reflection and unknown methods are not reported.
 */
export class Router implements CallRouter {
  private readonly pendingRecords = new Set<Promise<void>>()

  constructor(private readonly options: RouterOptions) {}

  /** Resolves once the observers have seen every call that has ended. */
  async flush(): Promise<void> {
    await Promise.all(this.pendingRecords)
  }

  readonly route = (call: TransportCall): CallHandler => {
    const { options } = this
    const method = METHODS_BY_PATH.get(call.path)
    if (!method) {
      const handler = options.standard.route(call)
      if (handler) return handler
      throw new CloveError('unimplemented', `unknown method ${quote(call.path)}`)
    }
    const methodCall = new MethodCall(call, method, this.onCallEnded)
    // SpiceDB has sent the request id under both names.
    call.setTrailer('io.spicedb.respmeta.requestid', methodCall.requestId)
    call.setTrailer('x-request-id', methodCall.requestId)
    try {
      const caller = options.authenticate(call.header('authorization'))
      methodCall.principal = caller.principal
      options.requireAdmission?.(caller.principal)
      const handler = methodCall.createHandler(caller)
      if (method.isWrite && options.readOnly) throw new CloveError('read_only', 'this server is read-only')
      this.setResponseMetadata(call)
      return handler
    } catch (error) {
      methodCall.end(toStatus(methodCall.recordFailure(error)).code)
      throw error
    }
  }

  readonly toStatus = (error: unknown): GrpcStatus => {
    const status = toStatus(error)
    return { ...status, details: status.details.length > 0 ? statusCodec.encode(status) : undefined }
  }

  private setResponseMetadata(call: TransportCall): void {
    // Clove neither dispatches nor caches: every call is one operation.
    call.setTrailer('io.spicedb.respmeta.dispatchedoperationscount', '1')
    call.setTrailer('io.spicedb.respmeta.cachedoperationscount', '0')
    if (this.options.hideVersion || call.header('io.spicedb.requestversion') === undefined) return
    call.setHeader('io.spicedb.debug.version', ANNOUNCED_VERSION)
    call.setTrailer('io.spicedb.debug.version', ANNOUNCED_VERSION)
  }

  private readonly onCallEnded = (record: CallRecord, pendingWrite?: Promise<unknown>): void => {
    if (!pendingWrite) {
      this.notifyObservers(record)
      return
    }
    const recorded = pendingWrite.then(() => {
      this.pendingRecords.delete(recorded)
      this.notifyObservers(record)
    })
    this.pendingRecords.add(recorded)
  }

  private notifyObservers(record: CallRecord): void {
    const { logger, observers = [] } = this.options
    for (const observer of observers) {
      try {
        observer(record)
      } catch (error) {
        logger.error({ requestId: record.requestId, err: error }, 'a call could not be recorded')
      }
    }
    if (isServerError(record.failure)) {
      logger.error({ requestId: record.requestId, method: record.method.path, err: record.failure }, 'a call failed')
    }
    if (!logger.isLevelEnabled('debug')) return
    const { requestId, method, principal, peer, code, durationMs } = record
    const ms = Number(durationMs.toFixed(3))
    logger.debug(
      { requestId, method: method.path, account: principal?.account, peer, code: StatusCode[code], ms },
      'call ended',
    )
  }
}

/** True for a bug, or a failure of something that the server depends on. False for a caller's mistake. */
function isServerError(failure: unknown): boolean {
  if (failure instanceof CloveError) return failure.code === 'unavailable' && failure.cause !== undefined
  return failure !== undefined
}
