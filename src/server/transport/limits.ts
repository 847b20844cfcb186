export interface GrpcLimits {
  /** The largest request message, both as sent and after decompression. */
  readonly maxRequestBytes: number
  /** The largest header list of a request, counted as HTTP/2 does: names, values and 32 bytes a field. */
  readonly maxHeaderBytes: number
  /** Calls in progress on one connection. Clients queue the rest. */
  readonly maxStreamsPerConnection: number
  /** Open connections. One more is closed as soon as it is accepted. */
  readonly maxConnections: number
  /** Calls a connection may reset in a burst before a graceful GOAWAY. Keep it well under Node's own harsh 1,000. */
  readonly streamResetBurst: number
  /** How fast that allowance refills. Keep it under Node's own 33. */
  readonly streamResetsPerSecond: number
  /** How long a client may take over the TLS handshake, over the HTTP/2 one, and to hang up after a GOAWAY. */
  readonly handshakeTimeoutMs: number
  /** How long a connection may have no calls before a GOAWAY. Pings do not count as calls. */
  readonly idleTimeoutMs: number
  /** How long a request body may stay silent while the server waits for it. */
  readonly requestStallMs: number
  /** How long a reply may wait for a client that reads none of it. */
  readonly responseStallMs: number
  /** The age at which a connection gets a GOAWAY, so that clients rebalance. Its open calls go on. */
  readonly maxConnectionAgeMs: number
  /** How long they may go on after that, before they end with UNAVAILABLE. */
  readonly maxConnectionAgeGraceMs: number
}

const DEFAULT_GRPC_LIMITS: GrpcLimits = {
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
export function withDefaultLimits(limits: Partial<GrpcLimits> = {}): GrpcLimits {
  const given = Object.entries(limits).filter(([, value]) => value !== undefined)
  return { ...DEFAULT_GRPC_LIMITS, ...Object.fromEntries(given) }
}

/** One periodic sweep enforces every time limit, so that a call needs no timer of its own. */
export function sweepIntervalMs(limits: GrpcLimits): number {
  const shortestMs = Math.min(
    limits.handshakeTimeoutMs,
    limits.idleTimeoutMs,
    limits.requestStallMs,
    limits.responseStallMs,
    limits.maxConnectionAgeMs,
  )
  return Math.max(5, Math.min(500, shortestMs / 4))
}
