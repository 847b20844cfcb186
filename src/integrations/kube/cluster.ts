// The connection to the Kubernetes API server, with the proxy's own credentials.
import { Agent, request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http'
import { type AgentOptions, request as httpsRequest, type RequestOptions, Agent as SecureAgent } from 'node:https'
import { isIP } from 'node:net'
import type { Duplex } from 'node:stream'
import { checkServerIdentity, createSecureContext } from 'node:tls'
import { urlToHttpOptions } from 'node:url'
import { messageOf } from '../../model/errors.js'
import { proxyAgents } from './credentials/client-library.js'
import { type ClusterConfig, inClusterConfig, readKubeconfig, serverOfPod } from './credentials/kubeconfig.js'
import { headersForCaller } from './request/headers.js'
import { type Reply, StatusError, unfilterable } from './status.js'

/** A cluster gives up on a request after 60 seconds. */
export const REPLY_TIMEOUT_MS = 65_000
const MAX_REPLY_BYTES = 256 * 1024 * 1024
const SOCKET_OPTIONS = { keepAlive: true, timeout: 30_000 }

export interface ClusterRequest {
  readonly method: string
  readonly url: string
  readonly headers: OutgoingHttpHeaders
  readonly body?: Buffer
  readonly signal?: AbortSignal
}

/** The head of a reply. If the cluster has agreed to an upgrade, `tunnel` is the connection. */
export interface Streamed {
  readonly reply: IncomingMessage
  readonly tunnel?: Duplex
}

export class Unanswered extends StatusError {
  /** `mayHaveArrived` is false only if there never was a connection. */
  constructor(
    why: string,
    readonly mayHaveArrived: boolean,
  ) {
    super(502, 'the cluster did not answer', why)
  }
}

/** How one request signs in. */
interface Session {
  readonly authorization?: string
  readonly tls: AgentOptions
  readonly agent: Agent
}

/** SNI must not carry an IP address, so a `tls-server-name` that is one is verified without being sent. */
function identityOptions(name: string | undefined): AgentOptions {
  if (!name || !isIP(name)) return name ? { servername: name } : {}
  return { servername: '', checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate) }
}

export class Cluster {
  private readonly server: RequestOptions & { readonly path: string }
  /** The last one that was made. Its agent's connections are reused for as long as the certificates stay the same. */
  private session: Session | undefined
  private isClosed = false

  private constructor(
    private readonly config: ClusterConfig,
    private readonly proxyAgentFor?: (tls: AgentOptions) => Promise<Agent>,
  ) {
    const url = new URL(config.server)
    const { protocol, hostname, port } = urlToHttpOptions(url)
    this.server = { protocol, hostname, port, path: url.pathname.replace(/\/$/, '') }
  }

  /** With no path, by the credentials of the pod. With `override`, a pod's own API server replaces the file's. */
  static async open(kubeconfigPath: string | undefined, override: boolean): Promise<Cluster> {
    const config = kubeconfigPath === undefined ? inClusterConfig() : await readKubeconfig(kubeconfigPath)
    return Cluster.of({ ...config, server: (override && serverOfPod()) || config.server })
  }

  static async of(config: ClusterConfig): Promise<Cluster> {
    return new Cluster(config, config.proxyUrl ? await proxyAgents(config.server, config.proxyUrl) : undefined)
  }

  /** After a 401, renews the credentials, and sends the request once more if they have changed. */
  async stream(request: ClusterRequest): Promise<Streamed> {
    const session = await this.currentSession()
    const streamed = await this.attempt(request, session)
    if (streamed.reply.statusCode !== 401) return streamed
    this.config.credentials.invalidate()
    const renewed = await this.currentSession().catch(() => session)
    if (renewed.authorization === session.authorization && renewed.agent === session.agent) return streamed
    streamed.reply.on('error', () => {}).resume()
    return this.attempt(request, renewed)
  }

  async send(request: ClusterRequest): Promise<Reply> {
    return wholeOf((await this.stream(request)).reply)
  }

  /** Cuts the requests that are under way, and refuses new ones. */
  close(): void {
    this.isClosed = true
    this.session?.agent.destroy()
  }

  private async currentSession(): Promise<Session> {
    const { ca: authority, credentials, skipsVerification, serverName } = this.config
    try {
      const [{ authorization, cert, key }, ca] = [await credentials.get(), await authority?.get()]
      const last = this.session
      if (last && last.tls.ca === ca && last.tls.cert === cert && last.tls.key === key)
        return { ...last, authorization }
      const tls = { ca, cert, key, rejectUnauthorized: !skipsVerification, ...identityOptions(serverName) }
      // An agent names its connections after their options, and whole certificates would make each lookup slow.
      const compact = {
        ...tls,
        ca: undefined,
        cert: undefined,
        key: undefined,
        secureContext: createSecureContext(tls),
      }
      const Direct = this.server.protocol === 'http:' ? Agent : SecureAgent
      const agent = this.proxyAgentFor ? await this.proxyAgentFor(tls) : new Direct({ ...SOCKET_OPTIONS, ...compact })
      this.session = { authorization, tls, agent }
      return this.session
    } catch (error) {
      throw new Unanswered(`the proxy's credentials cannot be had: ${messageOf(error).split('\n')[0]}`, false)
    }
  }

  private attempt(request: ClusterRequest, session: Session): Promise<Streamed> {
    const { method, url, body, signal } = request
    if (this.isClosed) return Promise.reject(new Unanswered('the proxy has been closed', false))
    const { authorization, agent, tls } = session
    const headers = { ...request.headers, ...this.config.impersonation }
    if (authorization) headers.authorization = authorization
    if (body?.length) headers['content-length'] = body.length
    const path = this.server.path + url
    // An agent that goes through a proxy takes the server's TLS options from each request.
    const options: RequestOptions = {
      ...this.server,
      ...(this.proxyAgentFor && tls),
      method,
      path,
      headers,
      agent,
      signal,
    }
    const send = this.server.protocol === 'http:' ? httpRequest : httpsRequest
    return new Promise((resolve, reject) => {
      const outgoing = send(options)
      const timer = setTimeout(
        () => outgoing.destroy(new Error(`no answer for ${REPLY_TIMEOUT_MS} ms`)),
        REPLY_TIMEOUT_MS,
      )
      let answered = false
      const settle = (result: Parameters<typeof resolve>[0]): void => {
        answered = true
        clearTimeout(timer)
        resolve(result)
      }
      outgoing.on('response', (reply) => settle({ reply }))
      outgoing.on('upgrade', (reply, tunnel, head) => {
        tunnel.setTimeout(0).unshift(head)
        settle({ reply, tunnel })
      })
      outgoing.on('error', (error: NodeJS.ErrnoException) => {
        // The cluster may close an idle connection just as it is used again.
        if (method === 'GET' && outgoing.reusedSocket && error.code === 'ECONNRESET' && !answered)
          return settle(this.attempt(request, session))
        clearTimeout(timer)
        const mayHaveArrived = error.syscall !== 'connect' && error.syscall !== 'getaddrinfo'
        reject(new Unanswered(error.message || String(error.code), mayHaveArrived))
      })
      outgoing.end(body)
    })
  }
}

/** Reads a reply to its end. `onProgress` is told how many bytes have come so far. */
export function wholeOf(reply: IncomingMessage, onProgress?: (bytes: number) => void): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let bytes = 0
    if (!reply.complete) reply.setTimeout(REPLY_TIMEOUT_MS, () => reply.destroy(new Error('the reply stalled')))
    reply.on('error', (error) => reject(error instanceof StatusError ? error : new Unanswered(error.message, true)))
    reply.on('data', (chunk: Buffer) => {
      chunks.push(chunk)
      bytes += chunk.length
      if (bytes > MAX_REPLY_BYTES) reply.destroy(unfilterable(`it is larger than ${MAX_REPLY_BYTES} bytes`))
      else onProgress?.(bytes)
    })
    reply.on('end', () =>
      resolve({ status: reply.statusCode ?? 502, headers: headersForCaller(reply), body: Buffer.concat(chunks) }),
    )
  })
}
