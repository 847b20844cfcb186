import { once } from 'node:events'
import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type SecureClientSessionOptions,
} from 'node:http2'
import { createConnection, type Socket } from 'node:net'
import { type CallOptions, type ChannelOptions, Client, credentials, Metadata, type StatusObject } from '@grpc/grpc-js'
import { onTestFinished, vi } from 'vitest'
import { CloveError, messageOf } from '../../src/model/errors.js'
import { GrpcServer, type GrpcServerOptions } from '../../src/server/grpc/server.js'
import type { CallHandler, GrpcStatus, TransportCall } from '../../src/server/transport/handler.js'

export const PATH = '/test.Service/Method'
export const ECHO: CallHandler = { kind: 'unary', handle: (request) => request }

const HOST = '127.0.0.1'
const CODES: Readonly<Record<string, number>> = {
  cancelled: 1,
  invalid_argument: 3,
  deadline_exceeded: 4,
  resource_exhausted: 8,
  revision_out_of_range: 11,
  unimplemented: 12,
  unavailable: 14,
  unauthenticated: 16,
}

export const identity = (bytes: Buffer): Buffer => bytes
export const never = <T>(): Promise<T> => new Promise(() => {})
export const eventually = <T>(check: () => T): Promise<T> => vi.waitFor(check, { timeout: 60_000, interval: 5 })

export interface TestServer {
  readonly server: GrpcServer
  readonly port: number
  /** Every call that was routed, in order. */
  readonly calls: TransportCall[]
  /** Every code given to `ended`, in order. */
  readonly ended: number[]
}

function toStatus(error: unknown): GrpcStatus {
  return { code: error instanceof CloveError ? CODES[error.code] : 2, message: messageOf(error) }
}

/** Serves on a free loopback port until the test ends. */
export async function serve(
  handler: CallHandler | ((call: TransportCall) => CallHandler),
  options: Partial<Omit<GrpcServerOptions, 'route'>> = {},
): Promise<TestServer> {
  const calls: TransportCall[] = []
  const ended: number[] = []
  const server = new GrpcServer({
    toStatus,
    ...options,
    route(call) {
      calls.push(call)
      return { ...(typeof handler === 'function' ? handler(call) : handler), ended: (code) => ended.push(code) }
    },
  })
  const { port } = await server.listen({ host: HOST, port: 0 })
  onTestFinished(() => server.close(0))
  return { server, port, calls, ended }
}

export function grpcClient(port: number, options: ChannelOptions = {}, trusted?: string): Client {
  const security = trusted ? credentials.createSsl(Buffer.from(trusted)) : credentials.createInsecure()
  const client = new Client(`${HOST}:${port}`, security, {
    'grpc.enable_http_proxy': 0,
    'grpc.use_local_subchannel_pool': 1,
    'grpc.max_receive_message_length': -1,
    ...(trusted ? { 'grpc.ssl_target_name_override': 'localhost' } : {}),
    ...options,
  })
  onTestFinished(() => client.close())
  return client
}

export interface Outcome extends StatusObject {
  readonly reply: Buffer | undefined
  readonly headers: Metadata | undefined
}

export function unary(
  client: Client,
  request: string | Buffer,
  metadata = new Metadata(),
  options: CallOptions = {},
): Promise<Outcome> {
  return new Promise((resolve) => {
    let reply: Buffer | undefined
    let headers: Metadata | undefined
    client
      .makeUnaryRequest(PATH, identity, identity, Buffer.from(request), metadata, options, (_error, message) => {
        reply = message
      })
      .on('metadata', (received) => {
        headers = received
      })
      .on('status', (status) => resolve({ ...status, reply, headers }))
  })
}

export function rawSession(port: number, options: SecureClientSessionOptions = {}): ClientHttp2Session {
  const session = connect(`http://${HOST}:${port}`, options).on('error', () => {})
  onTestFinished(() => session.destroy())
  return session
}

export async function rawSocket(port: number): Promise<Socket> {
  const socket = createConnection({ host: HOST, port }).on('error', () => {})
  onTestFinished(() => void socket.destroy())
  await once(socket, 'connect')
  return socket
}

/** Unlike `once`, this does not reject on 'error'. */
export function closing(emitter: NodeJS.EventEmitter): Promise<void> {
  return new Promise((resolve) => emitter.once('close', () => resolve()))
}

export function rawCall(session: ClientHttp2Session, headers: OutgoingHttpHeaders = {}): ClientHttp2Stream {
  const request = { ':method': 'POST', ':path': PATH, 'content-type': 'application/grpc', te: 'trailers', ...headers }
  return session.request(request, { endStream: false }).on('error', () => {})
}

export interface RawOutcome {
  readonly headers: IncomingHttpHeaders
  readonly body: Buffer
  readonly code: number
  readonly message: string
}

/** Reads a response until its stream closes. */
export async function rawOutcome(stream: ClientHttp2Stream): Promise<RawOutcome> {
  let headers: IncomingHttpHeaders = {}
  let trailers: IncomingHttpHeaders | undefined
  const chunks: Buffer[] = []
  stream.on('response', (received) => {
    headers = received
  })
  stream.on('trailers', (received) => {
    trailers = received
  })
  await closing(stream.on('data', (chunk: Buffer) => chunks.push(chunk)))
  const status = trailers ?? headers
  const message = decodeURIComponent(String(status['grpc-message'] ?? ''))
  return { headers, body: Buffer.concat(chunks), code: Number(status['grpc-status']), message }
}

export function frame(message: string | Uint8Array, flag = 0): Buffer {
  const payload = Buffer.from(message)
  const prefix = Buffer.from([flag, 0, 0, 0, 0])
  prefix.writeUInt32BE(payload.length, 1)
  return Buffer.concat([prefix, payload])
}

/** Waits for many ping round trips, so that the client and the server finish whatever they are able to do. */
export async function roundTrips(session: ClientHttp2Session, count = 20): Promise<void> {
  if (session.connecting) await once(session, 'connect')
  for (let trip = 0; trip < count; trip++) {
    await new Promise<void>((resolve, reject) => session.ping((error) => (error ? reject(error) : resolve())))
  }
}

export function gate(): { readonly opened: Promise<void>; open(): void } {
  let open = (): void => {}
  const opened = new Promise<void>((resolve) => {
    open = resolve
  })
  return { opened, open }
}
