// Replies, and the errors that become them.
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

/** An answer of the proxy's own. `why` is for the log alone. */
export class StatusError extends Error {
  constructor(
    readonly code: keyof typeof REASONS,
    message: string,
    readonly why = message,
    private readonly more: { readonly reason?: string; readonly details?: StatusDetails } = {},
  ) {
    super(message)
  }

  get status(): Status {
    const { message, code } = this
    const { reason = REASONS[code], details } = this.more
    return { kind: 'Status', apiVersion: 'v1', metadata: {}, status: 'Failure', message, reason, details, code }
  }

  get reply(): Reply {
    return jsonReply(this.code, this.status)
  }
}

/** An error that the cluster gave to a request of the proxy's own. The caller gets it as it is, as with a 429. */
export class ClusterError extends Error {
  constructor(readonly reply: Reply) {
    super(`the cluster answered with status ${reply.status}`)
  }
}

/** Every refusal looks the same to the caller. */
export const refusal = (why: string): StatusError => new StatusError(401, 'Unauthorized', why)
export const badRequest = (fault: string): StatusError => new StatusError(400, fault)
export const unfilterable = (why: string): StatusError =>
  new StatusError(502, "the cluster's answer cannot be filtered", why)

export const isRefusal = (error: unknown): boolean => error instanceof StatusError && error.code === 401
export const isNotFound = (error: unknown): boolean => error instanceof ClusterError && error.reply.status === 404
export const isSuccess = (status: number): boolean => status >= 200 && status < 300

/** The cause of a failure, for the log. */
export const causeOf = (error: unknown): string =>
  error instanceof StatusError ? error.why : error instanceof Error ? error.message : String(error)
