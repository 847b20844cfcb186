export interface GrpcCall {
  /** `/package.Service/Method` */
  readonly path: string
  /** The client's `address:port`. */
  readonly peer: string
  header(name: string): string | undefined
  /**
   * Made on first use. Aborts on client cancel, connection loss, deadline or forced shutdown, and when the transport
   * gives up on the call. Its reason is a CloveError: `cancelled`, `deadline_exceeded` or `unavailable`.
   */
  readonly signal: AbortSignal
  /** Takes effect only before the first reply. A reserved or malformed name, or too large a value, is left out. */
  setHeader(name: string, value: string): void
  /** A reserved or malformed name, or too large a value, is left out. */
  setTrailer(name: string, value: string): void
}

/** Batches of messages. Each batch is one write, and the next is pulled only as the client reads. */
export type GrpcReplies = AsyncIterable<readonly Uint8Array[]>

/** `requests` ends cleanly only if the client finished sending and had not cancelled. Otherwise it throws. */
export type GrpcHandler = (
  | { readonly kind: 'unary'; handle(request: Uint8Array): Uint8Array | Promise<Uint8Array> }
  | { readonly kind: 'server-stream'; handle(request: Uint8Array): GrpcReplies }
  | { readonly kind: 'client-stream'; handle(requests: AsyncIterable<Uint8Array>): Promise<Uint8Array> }
  | { readonly kind: 'duplex'; handle(requests: AsyncIterable<Uint8Array>): GrpcReplies }
) & {
  /** Lowers the server's limit on a request message, so that a caller with no key cannot make it buffer much. */
  readonly maxRequestBytes?: number
  /** Called exactly once, with the status code that ended the call, however it ended. */
  ended?(code: number): void
}

export interface GrpcStatus {
  readonly code: number
  readonly message: string
  /** An encoded google.rpc.Status. */
  readonly details?: Uint8Array
}

export interface GrpcRouter {
  /** Runs on the request's headers, before any of its body is buffered. Throwing refuses the call. */
  route(call: GrpcCall): GrpcHandler
  /** Every failure, the transport's own CloveErrors included, becomes a status here. At most once a call. */
  toStatus(error: unknown, call: GrpcCall): GrpcStatus
}
