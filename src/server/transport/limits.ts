// The limits that protect the server from slow, idle or abusive clients, with their defaults. The HTTP gateway uses the
// same settings, except for those on stream resets and connection age.
//
// A slow or idle client is cut off by the `sweep` methods in connection.ts and call.ts, of both ../grpc and ../http.
// The two stall limits measure silence, not speed: any progress with a request body or a reply restarts the count.

export interface TransportLimits {
  /** The largest request message, both as sent and after decompression. */
  readonly maxRequestBytes: number
  /** The largest header list of a request, counted as HTTP/2 does: names, values and 32 bytes a field. */
  readonly maxHeaderBytes: number
  /** Calls in progress on one connection. A gRPC client queues the rest. An HTTP client that sends more is cut off. */
  readonly maxStreamsPerConnection: number
  /** Open connections. Any further one is closed as soon as it is accepted. */
  readonly maxConnections: number
  /**
   * How many calls a connection may reset in a burst before it gets a graceful GOAWAY. Keep it well under Node's own
   * limit of 1,000, which fails every call in progress (see ../grpc/reset-budget.ts).
   */
  readonly streamResetBurst: number
  /** How fast the reset budget refills. Keep it under Node's own rate of 33. */
  readonly streamResetsPerSecond: number
  /**
   * How long a client may take for each of: the TLS handshake, the HTTP/2 handshake, closing after a GOAWAY, and
   * sending the headers of a request to the HTTP gateway.
   */
  readonly handshakeTimeoutMs: number
  /** How long a connection may have no calls before it is closed. Pings do not count as calls. */
  readonly idleTimeoutMs: number
  /** How long a request body may stay silent while the server waits for it. */
  readonly requestStallMs: number
  /** How long a reply may wait for a client that reads none of it. */
  readonly responseStallMs: number
  /** The age at which a connection gets a GOAWAY, so that clients rebalance. Its open calls continue. */
  readonly maxConnectionAgeMs: number
  /** How long those calls may continue before they end with UNAVAILABLE. */
  readonly maxConnectionAgeGraceMs: number
}

const DEFAULT_LIMITS: TransportLimits = {
  maxRequestBytes: 4 * 1024 * 1024 + 1024,
  maxHeaderBytes: 16 * 1024,
  maxStreamsPerConnection: 1000,
  maxConnections: 10_000,
  streamResetBurst: 500,
  streamResetsPerSecond: 15,
  handshakeTimeoutMs: 10_000,
  idleTimeoutMs: 15 * 60_000,
  requestStallMs: 30_000,
  responseStallMs: 30_000,
  maxConnectionAgeMs: Number.POSITIVE_INFINITY,
  maxConnectionAgeGraceMs: Number.POSITIVE_INFINITY,
}

/** A limit given as `undefined` keeps its default. */
export function withDefaultLimits(limits: Partial<TransportLimits> = {}): TransportLimits {
  const overrides = Object.entries(limits).filter(([, value]) => value !== undefined)
  return { ...DEFAULT_LIMITS, ...Object.fromEntries(overrides) }
}

/** How often the sweep that enforces the time limits runs (see ../net/socket-server.ts). */
export function sweepIntervalMs(limits: TransportLimits): number {
  const shortestMs = Math.min(
    limits.handshakeTimeoutMs,
    limits.idleTimeoutMs,
    limits.requestStallMs,
    limits.responseStallMs,
    limits.maxConnectionAgeMs,
  )
  return Math.max(5, Math.min(500, shortestMs / 4))
}
