// The lowest layer of the remote client: it owns the grpc-js connection, and encodes, sends and decodes calls. Retries
// are one layer up, in channel.ts.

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
import { type Caller, throwIfCancelled } from '../../engine/scheduler.js'
import { CloveError, quote } from '../../model/errors.js'
import type { ConnectOptions } from '../connection-options.js'
import { CallMonitor, type CallOptions } from './call-monitor.js'
import { ProxiedCredentials } from './socks-proxy.js'
import { TlsCredentials } from './tls-credentials.js'

const CONNECT_TIMEOUT_MS = 10_000
const ABORT_UPLOAD_TIMEOUT_MS = 2000
const MAX_BATCH_BYTES = 256 * 1024
const HEALTH_CHECK_PATH = '/grpc.health.v1.Health/Check'
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])(:\d+)?$|^unix:/
const identity = (bytes: Buffer): Buffer => bytes

function createCredentials({
  endpoint,
  proxy,
  tls = proxy !== undefined || !LOOPBACK.test(endpoint),
}: ConnectOptions): ChannelCredentials {
  if (tls === false) return credentials.createInsecure()
  const { ca, verify = true } = tls === true ? {} : tls
  return new TlsCredentials(ca === undefined ? null : Buffer.from(ca), verify)
}

/** Makes one attempt at a unary, server-streaming or client-streaming call. gRPC errors are thrown as `CloveError`s. */
export class Transport {
  private client: Client
  private readonly dial: () => Client
  private readonly metadata = new Metadata()
  private readonly activeCalls = new Set<CallMonitor>()
  private isClosed = false

  constructor(private readonly options: ConnectOptions) {
    const { endpoint, token, tls, proxy, maxMessageBytes = 256 * 1024 * 1024, headers } = options
    const serverName = typeof tls === 'object' ? tls.serverName : undefined
    const settings: ClientOptions = {
      'grpc.max_receive_message_length': maxMessageBytes,
      'grpc.initial_reconnect_backoff_ms': 100,
      'grpc.max_reconnect_backoff_ms': 1000,
      // Clients that share connections also share the reconnect backoff, so a new client could not connect at once.
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_channelz': 0,
      // Keepalive pings end a write whose connection has silently died. Go's gRPC servers close a connection whose
      // pings are less than 5 minutes apart.
      'grpc.keepalive_time_ms': 6 * 60_000,
      // `https_proxy` must not redirect loopback traffic, nor take precedence over the `proxy` option.
      'grpc.enable_http_proxy': Number(proxy === undefined && !LOOPBACK.test(endpoint)),
      ...(proxy !== undefined && { 'grpc.default_authority': endpoint }),
      ...(serverName && { 'grpc.ssl_target_name_override': serverName, 'grpc.default_authority': serverName }),
    }
    try {
      for (const [name, value] of Object.entries({ ...headers, authorization: `Bearer ${token}` }))
        this.metadata.set(name, value)
    } catch {
      // The error from grpc-js would quote the token.
      throw new CloveError('invalid_argument', 'the token and headers must be printable ASCII')
    }
    try {
      const direct = createCredentials(options)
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

  /** Waits for a connection. If this throws, the caller's request has not been sent. */
  async connect(caller: Caller): Promise<void> {
    const isReady = (): boolean => this.client.getChannel().getConnectivityState(true) === connectivityState.READY
    this.requireOpen(caller)
    if (isReady()) return
    // Probe with a health check. Any response proves that there is a connection, and an error explains why there is
    // none.
    await this.rawUnary(HEALTH_CHECK_PATH, Buffer.alloc(0), {
      signal: caller.signal,
      idleTimeoutMs: CONNECT_TIMEOUT_MS,
    }).catch((error: CloveError) => {
      this.requireOpen(caller)
      if (error.code === 'deadline_exceeded') throw this.unavailableError(error)
      if (error.code === 'unavailable' && !isReady()) throw error
    })
  }

  async unary(method: Method, request: object, options: CallOptions): Promise<object> {
    return method.response.decode(await this.rawUnary(method.path, encodeRequest(method, request), options))
  }

  /** Makes a server-streaming call. Each batch holds the messages that have already arrived. */
  async *stream(method: Method, request: object, options: CallOptions): AsyncIterable<object[]> {
    this.requireOpen(options)
    const call = this.client.makeServerStreamRequest(
      method.path,
      identity,
      identity,
      encodeRequest(method, request),
      this.metadata,
    )
    const monitor = this.monitorCall(call, () => call.cancel(), options)
    let failure: ServiceError | undefined
    let hasEnded = false
    let wake = (): void => {}
    call.on('readable', () => wake())
    call.on('error', (error: ServiceError) => {
      failure = error
    })
    call.on('status', () => {
      hasEnded = true
      wake()
    })
    try {
      for (;;) {
        const batch: object[] = []
        for (let size = 0; size < MAX_BATCH_BYTES; ) {
          const bytes: Buffer | null = call.read()
          if (bytes === null) break
          batch.push(method.response.decode(bytes))
          size += bytes.length
        }
        monitor.throwIfStopped()
        if (batch.length > 0) yield batch
        else if (failure) throw this.toCloveError(failure, method.path)
        else if (hasEnded) return
        else {
          const woken = new Promise<void>((resolve) => {
            wake = resolve
          })
          await monitor.withIdleTimeout(woken)
        }
      }
    } finally {
      monitor.end()
      if (!hasEnded) call.cancel()
    }
  }

  /**
   * Makes a client-streaming call.
   *
   * An upload that is cancelled or fails must not be committed. Cancelling a call from Node ends the stream cleanly
   * just before resetting it, and a server could take that as the signal to commit. So an upload is aborted by sending
   * `invalidMessage` instead, which must be a message that every server rejects.
   */
  async upload(
    method: Method,
    requests: AsyncIterable<object>,
    invalidMessage: object,
    options: CallOptions,
  ): Promise<object> {
    this.requireOpen(options)
    const [outcome, callback] = createResponseCallback()
    const call = this.client.makeClientStreamRequest(method.path, identity, identity, this.metadata, callback)
    const abortUpload = (): void => {
      if (!call.writableEnded) call.end(encodeRequest(method, invalidMessage))
      // A stuck server would never reject the message, so stop waiting after a timeout.
      setTimeout(callback, ABORT_UPLOAD_TIMEOUT_MS, new Error('no answer') as ServiceError).unref()
    }
    const monitor = this.monitorCall(call, abortUpload, options)
    let hasResponse = false
    let resume = (): void => {}
    const send = async (): Promise<void> => {
      for await (const request of requests) {
        if (hasResponse || call.writableEnded) return
        await new Promise<void>((resolve) => {
          resume = resolve
          call.write(encodeRequest(method, request), () => resolve())
        })
      }
      if (!call.writableEnded) call.end()
    }
    send().catch((error) => monitor.stop(error))
    try {
      return method.response.decode(await this.awaitResponse(method.path, outcome, monitor))
    } finally {
      hasResponse = true
      resume()
    }
  }

  close(): void {
    this.isClosed = true
    for (const monitor of this.activeCalls) monitor.stop(closedError())
    this.client.close()
  }

  /**
   * Starts monitoring a call. An idle timeout may mean that the connection is dead, so later calls get a new one. Calls
   * already in progress continue on the old connection.
   */
  private monitorCall(call: EventEmitter, cancel: () => void, options: CallOptions): CallMonitor {
    const { client } = this
    return new CallMonitor(call, cancel, options, this.activeCalls, () => {
      if (this.isClosed || this.client !== client) return
      this.client = this.dial()
      client.close()
    })
  }

  private requireOpen(caller: Caller): void {
    if (this.isClosed) throw closedError()
    throwIfCancelled(caller)
  }

  private async rawUnary(path: string, request: Buffer, options: CallOptions): Promise<Buffer> {
    this.requireOpen(options)
    const [outcome, callback] = createResponseCallback()
    const call = this.client.makeUnaryRequest(path, identity, identity, request, this.metadata, callback)
    return this.awaitResponse(
      path,
      outcome,
      this.monitorCall(call, () => call.cancel(), options),
    )
  }

  private async awaitResponse(
    path: string,
    outcome: Promise<ServiceError | Buffer>,
    monitor: CallMonitor,
  ): Promise<Buffer> {
    const response = await monitor.withIdleTimeout(outcome)
    monitor.end()
    if (!(response instanceof Error)) return response
    monitor.throwIfStopped()
    throw this.toCloveError(response, path)
  }

  private toCloveError(error: ServiceError, path: string): CloveError {
    const [details] = error.metadata?.get('grpc-status-details-bin') ?? []
    const statusWithoutDetails = { code: error.code as number, message: error.details, details: [] }
    const failure = fromStatus(details instanceof Buffer ? statusCodec.decode(details) : statusWithoutDetails, error)
    if (failure.code === 'unimplemented' && path.startsWith('/clove.')) {
      const features = '`assuming`, `within`, listing permissions and deleting an object'
      const message = `${quote(this.options.endpoint)} does not serve ${quote(path)}: ${features} need a Clove server`
      return new CloveError('unimplemented', message, {}, { cause: error })
    }
    // When a connection is lost during a call, grpc-js may report it with these messages under other status codes.
    const isConnectionLost =
      failure.code === 'unavailable' ||
      /^(Call cancelled|Received RST_STREAM|Bandwidth exhausted)/.test(failure.message)
    return isConnectionLost ? this.unavailableError(failure) : failure
  }

  private unavailableError(cause: CloveError): CloveError {
    return new CloveError(
      'unavailable',
      `${quote(this.options.endpoint)} is unavailable: ${cause.message}`,
      {},
      { cause },
    )
  }
}

function createResponseCallback(): [
  Promise<ServiceError | Buffer>,
  (error: ServiceError | null, bytes?: Buffer) => void,
] {
  let settle: (outcome: ServiceError | Buffer) => void
  const outcome = new Promise<ServiceError | Buffer>((resolve) => {
    settle = resolve
  })
  return [outcome, (error, bytes) => settle(error ?? bytes ?? Buffer.alloc(0))]
}

function closedError(): CloveError {
  return new CloveError('closed', 'the client has been closed')
}

function encodeRequest({ request }: Method, message: object): Buffer {
  const bytes = request.encode(message)
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}
