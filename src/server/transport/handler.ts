// The interface between the transports and the router. The gRPC server and the HTTP gateway each present a request as a
// `TransportCall`, and the router returns a `CallHandler` that works on encoded protobuf messages.

/** A call on either transport: a `GrpcCall` (../grpc/call.ts) or an `HttpCall` (../http/call.ts). */
export interface TransportCall {
  /** `/package.Service/Method` */
  readonly path: string
  /** The client's `address:port`. */
  readonly peer: string
  header(name: string): string | undefined
  /**
   * Aborts when the client cancels, the connection is lost, the deadline passes, the shutdown grace period ends, or the
   * transport ends the call for another reason. Its reason is a CloveError with the code `cancelled`,
   * `deadline_exceeded` or `unavailable`. The gRPC transport creates the signal on first use.
   */
  readonly signal: AbortSignal
  /** Like `setTrailer`, but it also does nothing after the first reply. */
  setHeader(name: string, value: string): void
  /** Does nothing if the name is reserved or malformed, or the value is too large. */
  setTrailer(name: string, value: string): void
}

/** Batches of response messages. Each batch is one write, and the next is pulled only as the client reads. */
export type ReplyBatches = AsyncIterable<readonly Uint8Array[]>

/**
 * Handles one call. A stream of `requests` ends normally only if the client finished sending and did not cancel.
 * Otherwise iterating it throws, so a handler never mistakes part of an upload for the whole.
 */
export type CallHandler = (
  | { readonly kind: 'unary'; handle(request: Uint8Array): Uint8Array | Promise<Uint8Array> }
  | { readonly kind: 'server-stream'; handle(request: Uint8Array): ReplyBatches }
  | { readonly kind: 'client-stream'; handle(requests: AsyncIterable<Uint8Array>): Promise<Uint8Array> }
  | { readonly kind: 'duplex'; handle(requests: AsyncIterable<Uint8Array>): ReplyBatches }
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

export interface CallRouter {
  /** Runs when the request's headers arrive, before any of its body is buffered. Throws to reject the call. */
  route(call: TransportCall): CallHandler
  /** Converts any error to a status, including the transport's own CloveErrors. It runs at most once for each call. */
  toStatus(error: unknown, call: TransportCall): GrpcStatus
}
