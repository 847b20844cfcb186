import type { EventEmitter } from 'node:events'
import {
  type ChannelCredentials,
  Client,
  type ClientOptions,
  connectivityState,
  credentials,
  Metadata,
  type ServiceError,
} from '@grpc/grpc-js'
import type { Method } from '../../api/method.js'
import { fromStatus, statusCodec } from '../../api/status.js'
import { type Caller, throwIfAbandoned } from '../../engine/scheduler.js'
import { CloveError, quote } from '../../model/errors.js'
import type { ConnectOptions } from '../connection-options.js'
import { ProxiedCredentials } from './socks-proxy.js'
import { type CallOptions, Supervision } from './call-monitor.js'
import { TlsCredentials } from './tls-credentials.js'

const CONNECT_TIMEOUT_MS = 10_000
const SPOILING_MS = 2000
const BATCH_BYTES = 256 * 1024
const HEALTH_CHECK = '/grpc.health.v1.Health/Check'
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$|^unix:/
const asIs = (bytes: Buffer): Buffer => bytes

function credentialsFor({
  endpoint,
  proxy,
  tls = proxy !== undefined || !LOOPBACK.test(endpoint),
}: ConnectOptions): ChannelCredentials {
  if (tls === false) return credentials.createInsecure()
  const { ca, verify = true } = tls === true ? {} : tls
  return new TlsCredentials(ca === undefined ? null : Buffer.from(ca), verify)
}

/** One attempt at each kind of gRPC call. Every failure is a CloveError. */
export class Transport {
  private client: Client
  private readonly dial: () => Client
  private readonly metadata = new Metadata()
  private readonly open = new Set<Supervision>()
  private closed = false

  constructor(private readonly options: ConnectOptions) {
    const { endpoint, token, tls, proxy, maxMessageBytes = 256 * 1024 * 1024, headers } = options
    const serverName = typeof tls === 'object' ? tls.serverName : undefined
    const settings: ClientOptions = {
      'grpc.max_receive_message_length': maxMessageBytes,
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': 1000,
      // Shared connections would also share their backoff, so that a new client could not try at once.
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_channelz': 0,
      // Ends a write whose connection has died in silence. Go's servers hang up on pings less than 5 minutes apart.
      'grpc.keepalive_time_ms': 6 * 60_000,
      // `https_proxy` must not take this machine's own traffic elsewhere, or come before the proxy that was asked for.
      'grpc.enable_http_proxy': Number(proxy === undefined && !LOOPBACK.test(endpoint)),
      ...(proxy !== undefined && { 'grpc.default_authority': endpoint }),
      ...(serverName && { 'grpc.ssl_target_name_override': serverName, 'grpc.default_authority': serverName }),
    }
    try {
      for (const [name, value] of Object.entries({ ...headers, authorization: `Bearer ${token}` }))
        this.metadata.set(name, value)
    } catch {
      // The library's message would quote the token.
      throw new CloveError('invalid_argument', 'the token and headers must be printable ASCII')
    }
    try {
      const direct = credentialsFor(options)
      const proxied = proxy === undefined ? undefined : new ProxiedCredentials(proxy, endpoint, direct)
      this.dial = () => new Client(proxied ? `dns:${proxied.address}` : endpoint, proxied ?? direct, settings)
      this.client = this.dial()
    } catch (cause) {
      throw new CloveError(
        'invalid_argument',
        `cannot connect to ${quote(endpoint)}: ${(cause as Error).message}`,
        {},
        { cause },
      )
    }
  }

  /** Waits for a connection. If this fails, nothing has been sent. */
  async connect(caller: Caller): Promise<void> {
    const isReady = (): boolean => this.client.getChannel().getConnectivityState(true) === connectivityState.READY
    this.requireOpen(caller)
    if (isReady()) return
    // Any answer to a harmless call shows a connection, and a failure says why there is none.
    await this.exchange(HEALTH_CHECK, Buffer.alloc(0), { signal: caller.signal, silenceMs: CONNECT_TIMEOUT_MS }).catch(
      (error: CloveError) => {
        this.requireOpen(caller)
        if (error.code === 'deadline_exceeded') throw this.unavailable(error)
        if (error.code === 'unavailable' && !isReady()) throw error
      },
    )
  }

  async unary(method: Method, request: object, options: CallOptions): Promise<object> {
    return method.response.decode(await this.exchange(method.path, encoded(method, request), options))
  }

  /** Yields whatever has arrived, in batches. */
  async *stream(method: Method, request: object, options: CallOptions): AsyncIterable<object[]> {
    this.requireOpen(options)
    const call = this.client.makeServerStreamRequest(method.path, asIs, asIs, encoded(method, request), this.metadata)
    const supervision = this.supervise(call, () => call.cancel(), options)
    let failure: ServiceError | undefined
    let ended = false
    let wake = (): void => {}
    call.on('readable', () => wake())
    call.on('error', (error: ServiceError) => {
      failure = error
    })
    call.on('status', () => {
      ended = true
      wake()
    })
    try {
      for (;;) {
        const batch: object[] = []
        for (let size = 0; size < BATCH_BYTES; ) {
          const bytes: Buffer | null = call.read()
          if (bytes === null) break
          batch.push(method.response.decode(bytes))
          size += bytes.length
        }
        supervision.throwIfStopped()
        if (batch.length > 0) yield batch
        else if (failure) throw this.failureOf(failure, method.path)
        else if (ended) return
        else {
          const woken = new Promise<void>((resolve) => {
            wake = resolve
          })
          await supervision.timed(woken)
        }
      }
    } finally {
      supervision.end()
      if (!ended) call.cancel()
    }
  }

  /**
   * Cancelling from Node ends a stream cleanly just before it resets it, which a server could take for "commit".
   * So a stream that must not count gets `spoiler` instead: a message that every server refuses.
   */
  async upload(
    method: Method,
    requests: AsyncIterable<object>,
    spoiler: object,
    options: CallOptions,
  ): Promise<object> {
    this.requireOpen(options)
    const [outcome, done] = awaitingReply()
    const call = this.client.makeClientStreamRequest(method.path, asIs, asIs, this.metadata, done)
    const spoil = (): void => {
      if (!call.writableEnded) call.end(encoded(method, spoiler))
      // A server that is stuck would never refuse it.
      setTimeout(done, SPOILING_MS, new Error('no answer') as ServiceError).unref()
    }
    const supervision = this.supervise(call, spoil, options)
    let answered = false
    let resume = (): void => {}
    const send = async (): Promise<void> => {
      for await (const request of requests) {
        if (answered || call.writableEnded) return
        await new Promise<void>((resolve) => {
          resume = resolve
          call.write(encoded(method, request), () => resolve())
        })
      }
      if (!call.writableEnded) call.end()
    }
    send().catch((error) => supervision.stop(error))
    try {
      return method.response.decode(await this.replyTo(method.path, outcome, supervision))
    } finally {
      answered = true
      resume()
    }
  }

  close(): void {
    this.closed = true
    for (const supervision of this.open) supervision.stop(closedError())
    this.client.close()
  }

  /** Silence may mean a dead connection, so later calls get a new one. Those under way go on with the old. */
  private supervise(call: EventEmitter, cancel: () => void, options: CallOptions): Supervision {
    const { client } = this
    return new Supervision(call, cancel, options, this.open, () => {
      if (this.closed || this.client !== client) return
      this.client = this.dial()
      client.close()
    })
  }

  private requireOpen(caller: Caller): void {
    if (this.closed) throw closedError()
    throwIfAbandoned(caller)
  }

  private async exchange(path: string, request: Buffer, options: CallOptions): Promise<Buffer> {
    this.requireOpen(options)
    const [outcome, done] = awaitingReply()
    const call = this.client.makeUnaryRequest(path, asIs, asIs, request, this.metadata, done)
    return this.replyTo(
      path,
      outcome,
      this.supervise(call, () => call.cancel(), options),
    )
  }

  private async replyTo(
    path: string,
    outcome: Promise<ServiceError | Buffer>,
    supervision: Supervision,
  ): Promise<Buffer> {
    const reply = await supervision.timed(outcome)
    supervision.end()
    if (!(reply instanceof Error)) return reply
    supervision.throwIfStopped()
    throw this.failureOf(reply, path)
  }

  private failureOf(error: ServiceError, path: string): CloveError {
    const [details] = error.metadata?.get('grpc-status-details-bin') ?? []
    const bare = { code: error.code as number, message: error.details, details: [] }
    const failure = fromStatus(details instanceof Buffer ? statusCodec.decode(details) : bare, error)
    if (failure.code === 'unimplemented' && path.startsWith('/clove.')) {
      const features = '`assuming`, `within`, listing permissions and deleting an object'
      const message = `${quote(this.options.endpoint)} does not serve ${quote(path)}: ${features} need a Clove server`
      return new CloveError('unimplemented', message, {}, { cause: error })
    }
    // grpc-js has these words, under other codes, for a connection that was cut under a call.
    const lost =
      failure.code === 'unavailable' ||
      /^(Call cancelled|Received RST_STREAM|Bandwidth exhausted)/.test(failure.message)
    return lost ? this.unavailable(failure) : failure
  }

  private unavailable(cause: CloveError): CloveError {
    return new CloveError(
      'unavailable',
      `${quote(this.options.endpoint)} is unavailable: ${cause.message}`,
      {},
      { cause },
    )
  }
}

function awaitingReply(): [Promise<ServiceError | Buffer>, (error: ServiceError | null, bytes?: Buffer) => void] {
  let settle: (outcome: ServiceError | Buffer) => void
  const outcome = new Promise<ServiceError | Buffer>((resolve) => {
    settle = resolve
  })
  return [outcome, (error, bytes) => settle(error ?? bytes ?? Buffer.alloc(0))]
}

function closedError(): CloveError {
  return new CloveError('closed', 'the client has been closed')
}

function encoded({ request }: Method, message: object): Buffer {
  const bytes = request.encode(message)
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}
