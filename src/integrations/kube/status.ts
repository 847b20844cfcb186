// The `Reply` type, and the errors that the request handler turns into Kubernetes `Status` replies.

import type { OutgoingHttpHeaders } from 'node:http'

export interface Reply {
  readonly status: number
  readonly headers: OutgoingHttpHeaders
  readonly body: Buffer
}

const REASONS = {
  400: 'BadRequest',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'NotFound',
  406: 'NotAcceptable',
  409: 'Conflict',
  410: 'Expired',
  413: 'RequestEntityTooLarge',
  415: 'UnsupportedMediaType',
  500: 'InternalError',
  502: 'ServiceUnavailable',
  504: 'Timeout',
}

/** The object that an error is about. As in Kubernetes, `kind` is the resource, such as `pods`. */
export interface StatusDetails {
  readonly name: string
  readonly group?: string
  readonly kind: string
}

/** Kubernetes' form of an error, with its keys in the order in which a cluster writes them. */
export interface Status {
  readonly kind: 'Status'
  readonly apiVersion: 'v1'
  readonly metadata: object
  readonly status: 'Failure'
  readonly message: string
  readonly reason: string
  readonly details?: StatusDetails
  readonly code: number
}

export const jsonReply = (status: number, value: object): Reply => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: Buffer.from(`${JSON.stringify(value)}\n`),
})

/** An error that the proxy itself answers with. The caller sees `message`, and `why` goes only to the log. */
export class StatusError extends Error {
  constructor(
    readonly code: keyof typeof REASONS,
    message: string,
    readonly why = message,
    private readonly extra: { readonly reason?: string; readonly details?: StatusDetails } = {},
  ) {
    super(message)
  }

  get status(): Status {
    const { message, code } = this
    const { reason = REASONS[code], details } = this.extra
    return { kind: 'Status', apiVersion: 'v1', metadata: {}, status: 'Failure', message, reason, details, code }
  }

  get reply(): Reply {
    return jsonReply(this.code, this.status)
  }
}

/**
 * An error reply, such as a 429, that the cluster gave to one of the proxy's own requests. The caller gets it
 * unchanged.
 */
export class ClusterError extends Error {
  constructor(readonly reply: Reply) {
    super(`the cluster answered with status ${reply.status}`)
  }
}

/** Every denial looks the same to the caller. Only the log has the reason. */
export const unauthorizedError = (why: string): StatusError => new StatusError(401, 'Unauthorized', why)
export const badRequestError = (message: string): StatusError => new StatusError(400, message)
export const unfilterableError = (why: string): StatusError =>
  new StatusError(502, "the cluster's answer cannot be filtered", why)

export const isUnauthorized = (error: unknown): boolean => error instanceof StatusError && error.code === 401
export const isNotFound = (error: unknown): boolean => error instanceof ClusterError && error.reply.status === 404
export const isSuccess = (status: number): boolean => status >= 200 && status < 300

/** Returns the cause of a failure, for the log. */
export const describeError = (error: unknown): string =>
  error instanceof StatusError ? error.why : error instanceof Error ? error.message : String(error)
