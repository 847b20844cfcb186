// The public options of `connect` and `open`.

/** Options for `connect`. */
export interface ConnectOptions {
  /** The `host:port` of a Clove or SpiceDB server's gRPC API. */
  readonly endpoint: string
  /** A preshared key, or a service account's token. */
  readonly token: string
  /** Whether to use TLS, or its settings. TLS is on by default, except for a loopback endpoint with no proxy. */
  readonly tls?:
    | boolean
    | {
        /** PEM certificates to trust instead of the system's. */
        readonly ca?: string | Uint8Array
        /** The name to expect in the server's certificate. Default: the endpoint's host. */
        readonly serverName?: string
        /** Set to false to accept any certificate. Default true. */
        readonly verify?: boolean
      }
  /**
   * A SOCKS5 proxy, as `[user:password@]host:port`. The proxy resolves the endpoint's host name. With a proxy, TLS is
   * on by default for every endpoint.
   */
  readonly proxy?: string
  /** How many times a call is retried after a transient error. Default 5, which takes about 3 seconds in all. */
  readonly maxRetries?: number
  /** How long a query may wait for its response or its next result. Writes have no timeout. Default 60,000. */
  readonly timeoutMs?: number
  /** The largest message to accept. Default 256 MiB. */
  readonly maxMessageBytes?: number
  /** Headers to send with every call, such as `x-request-id`. */
  readonly headers?: Readonly<Record<string, string>>
}

/** Options for `open`. */
export interface OpenOptions {
  /**
   * Where the data is stored: `memory` (the default), `sqlite:PATH`, or a `postgres://` URL. Servers and other programs
   * may share a PostgreSQL datastore.
   */
  readonly datastore?: string
  /** The longest chain of relationships that a query may follow. Default 1,000. */
  readonly maxDepth?: number
  /** How long old revisions and cursors stay readable. Default 24 hours. */
  readonly gcWindowMs?: number
  /** Reads the graph through a cache of this size (paged mode), instead of holding all of it in memory. */
  readonly memoryBudgetBytes?: number
  /** How long queries are still answered after PostgreSQL becomes unreachable. Default 5,000. */
  readonly maxStalenessMs?: number
  /**
   * The keys that sign and verify stored relationships. Every process that shares the datastore needs the same keys.
   */
  readonly integrity?: {
    readonly current: { readonly id: string; readonly secret: Uint8Array }
    readonly expired?: readonly { readonly id: string; readonly secret: Uint8Array; readonly expiredAtMs: number }[]
  }
}
