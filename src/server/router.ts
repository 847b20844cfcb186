import { METHODS } from '../api/methods.js'
import { StatusCode, statusCodec, toStatus } from '../api/status.js'
import { CloveError, quote } from '../model/errors.js'
import { VERSION } from '../model/version.js'
import type { Principal } from './access/principal.js'
import type { CallObserver, CallRecord } from './call-record.js'
import { type Admission, Exchange } from './method-call.js'
import type { GrpcCall, GrpcHandler, GrpcRouter, GrpcStatus } from './transport/handler.js'
import type { Logger } from './logger.js'
import type { StandardServices } from './standard/services.js'

export interface RouterOptions {
  /** Throws to refuse a caller that is not known. */
  readonly admit: (authorization: string | undefined) => Admission
  /** Throws to turn away a known caller for now. */
  readonly guard?: (principal: Principal) => void
  readonly observers?: readonly CallObserver[]
  readonly standard: StandardServices
  readonly readOnly?: boolean
  readonly hideVersion?: boolean
  readonly logger: Logger
}

const METHOD_AT = new Map(METHODS.map((method) => [method.path, method]))

/** The SpiceDB release that Clove follows. With a build suffix, zed does not look for a newer one. */
const ANNOUNCED_VERSION = `v1.56.0+clove.${VERSION}`

/** Takes each call, from gRPC or HTTP, past the check of its caller to its handler. There is no other way in. */
export class Router implements GrpcRouter {
  private readonly awaitedRecords = new Set<Promise<void>>()

  constructor(private readonly options: RouterOptions) {}

  /** Resolves once the observers have seen every call that has ended. */
  async flush(): Promise<void> {
    await Promise.all(this.awaitedRecords)
  }

  readonly route = (call: GrpcCall): GrpcHandler => {
    const { options } = this
    const method = METHOD_AT.get(call.path)
    if (!method) {
      const handler = options.standard.route(call)
      if (handler) return handler
      throw new CloveError('unimplemented', `unknown method ${quote(call.path)}`)
    }
    const exchange = new Exchange(call, method, this.observe)
    // SpiceDB has used both names.
    call.setTrailer('io.spicedb.respmeta.requestid', exchange.requestId)
    call.setTrailer('x-request-id', exchange.requestId)
    try {
      const admission = options.admit(call.header('authorization'))
      exchange.principal = admission.principal
      options.guard?.(admission.principal)
      const handler = exchange.handlerFor(admission)
      if (method.writes && options.readOnly) throw new CloveError('read_only', 'this server is read-only')
      this.announce(call)
      return handler
    } catch (error) {
      exchange.end(toStatus(exchange.failed(error)).code)
      throw error
    }
  }

  readonly toStatus = (error: unknown): GrpcStatus => {
    const status = toStatus(error)
    return { ...status, details: status.details.length > 0 ? statusCodec.encode(status) : undefined }
  }

  private announce(call: GrpcCall): void {
    // Clove neither dispatches nor caches: every call is one operation.
    call.setTrailer('io.spicedb.respmeta.dispatchedoperationscount', '1')
    call.setTrailer('io.spicedb.respmeta.cachedoperationscount', '0')
    if (this.options.hideVersion || call.header('io.spicedb.requestversion') === undefined) return
    call.setHeader('io.spicedb.debug.version', ANNOUNCED_VERSION)
    call.setTrailer('io.spicedb.debug.version', ANNOUNCED_VERSION)
  }

  private readonly observe = (record: CallRecord, outcomeKnown?: Promise<unknown>): void => {
    if (!outcomeKnown) {
      this.notifyObservers(record)
      return
    }
    const recorded = outcomeKnown.then(() => {
      this.awaitedRecords.delete(recorded)
      this.notifyObservers(record)
    })
    this.awaitedRecords.add(recorded)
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
    if (isServerFault(record.failure)) {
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

/** A bug, or a failure of something that the server depends on, as opposed to a caller's mistake. */
function isServerFault(failure: unknown): boolean {
  if (failure instanceof CloveError) return failure.code === 'unavailable' && failure.cause !== undefined
  return failure !== undefined
}
