// The HTTP client for the Kubernetes API server. Every request to the cluster goes through it, and carries the proxy's
// own credentials, never the caller's.

import { Agent, request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http'
import { type AgentOptions, request as httpsRequest, type RequestOptions, Agent as SecureAgent } from 'node:https'
import { isIP } from 'node:net'
import type { Duplex } from 'node:stream'
import { checkServerIdentity, createSecureContext } from 'node:tls'
import { urlToHttpOptions } from 'node:url'
import { messageOf } from '../../model/errors.js'
import { proxyAgentFactory } from './credentials/client-library.js'
import { type ClusterConfig, inClusterConfig, inClusterServerUrl, readKubeconfig } from './credentials/kubeconfig.js'
import { headersForCaller } from './request/headers.js'
import { type Reply, StatusError, unfilterableError } from './status.js'

/** A little more than the 60 seconds after which a cluster gives up on a request. */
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

/** A reply whose body has not been read yet. If the cluster has agreed to an upgrade, `tunnel` is the connection. */
export interface StreamedReply {
  readonly reply: IncomingMessage
  readonly tunnel?: Duplex
}

/** A request to the cluster got no complete reply. The caller gets 502. */
export class NoReplyError extends StatusError {
  /** `mayHaveArrived` is false only if no connection was made, so that the cluster cannot have seen the request. */
  constructor(
    why: string,
    readonly mayHaveArrived: boolean,
  ) {
    super(502, 'the cluster did not answer', why)
  }
}

/** The credentials and the connection pool with which a request is sent. */
interface Session {
  readonly authorization?: string
  readonly tls: AgentOptions
  readonly agent: Agent
}

/** SNI must not carry an IP address, so a `tls-server-name` that is one is verified without being sent. */
function serverNameOptions(name: string | undefined): AgentOptions {
  if (!name || !isIP(name)) return name ? { servername: name } : {}
  return { servername: '', checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate) }
}

/**
 * Sends requests to one API server. It keeps connections alive, and picks up rotated credentials and certificates. A
 * reply with an error status is returned like any other, and a request that gets no reply throws a `NoReplyError`.
 */
export class Cluster {
  private readonly server: RequestOptions & { readonly path: string }
  /** The latest session. Its agent's connections are reused for as long as the certificates stay the same. */
  private session: Session | undefined
  private isClosed = false

  private constructor(
    private readonly config: ClusterConfig,
    private readonly createProxyAgent?: (tls: AgentOptions) => Promise<Agent>,
  ) {
    const url = new URL(config.server)
    const { protocol, hostname, port } = urlToHttpOptions(url)
    this.server = { protocol, hostname, port, path: url.pathname.replace(/\/$/, '') }
  }

  /**
   * Configures the client from a kubeconfig, or without a path from the pod's service account. With `overrideUpstream`,
   * a proxy that runs in a pod uses that pod's API server instead of the kubeconfig's.
   */
  static async open(kubeconfigPath: string | undefined, overrideUpstream: boolean): Promise<Cluster> {
    const config = kubeconfigPath === undefined ? inClusterConfig() : await readKubeconfig(kubeconfigPath)
    return Cluster.fromConfig({ ...config, server: (overrideUpstream && inClusterServerUrl()) || config.server })
  }

  static async fromConfig(config: ClusterConfig): Promise<Cluster> {
    return new Cluster(config, config.proxyUrl ? await proxyAgentFactory(config.server, config.proxyUrl) : undefined)
  }

  /**
   * Returns as soon as the reply's headers arrive. After a 401, it renews the credentials, and sends the request once
   * more if they have changed.
   */
  async stream(request: ClusterRequest): Promise<StreamedReply> {
    const session = await this.currentSession()
    const streamed = await this.sendOnce(request, session)
    if (streamed.reply.statusCode !== 401) return streamed
    this.config.credentials.invalidate()
    const renewed = await this.currentSession().catch(() => session)
    if (renewed.authorization === session.authorization && renewed.agent === session.agent) return streamed
    streamed.reply.on('error', () => {}).resume()
    return this.sendOnce(request, renewed)
  }

  async send(request: ClusterRequest): Promise<Reply> {
    return readReply((await this.stream(request)).reply)
  }

  /** Aborts the requests that are under way, and rejects new ones. */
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
      const tls = { ca, cert, key, rejectUnauthorized: !skipsVerification, ...serverNameOptions(serverName) }
      // An agent builds its pool keys from these options, and whole certificates in them would make each lookup slow.
      const compact = {
        ...tls,
        ca: undefined,
        cert: undefined,
        key: undefined,
        secureContext: createSecureContext(tls),
      }
      const DirectAgent = this.server.protocol === 'http:' ? Agent : SecureAgent
      const agent = this.createProxyAgent
        ? await this.createProxyAgent(tls)
        : new DirectAgent({ ...SOCKET_OPTIONS, ...compact })
      this.session = { authorization, tls, agent }
      return this.session
    } catch (error) {
      throw new NoReplyError(`the proxy's credentials cannot be had: ${messageOf(error).split('\n')[0]}`, false)
    }
  }

  private sendOnce(request: ClusterRequest, session: Session): Promise<StreamedReply> {
    const { method, url, body, signal } = request
    if (this.isClosed) return Promise.reject(new NoReplyError('the proxy has been closed', false))
    const { authorization, agent, tls } = session
    const headers = { ...request.headers, ...this.config.impersonation }
    if (authorization) headers.authorization = authorization
    if (body?.length) headers['content-length'] = body.length
    const path = this.server.path + url
    // An agent that goes through a proxy takes the server's TLS options from each request.
    const options: RequestOptions = {
      ...this.server,
      ...(this.createProxyAgent && tls),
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
      let hasReply = false
      const settle = (result: Parameters<typeof resolve>[0]): void => {
        hasReply = true
        clearTimeout(timer)
        resolve(result)
      }
      outgoing.on('response', (reply) => settle({ reply }))
      outgoing.on('upgrade', (reply, tunnel, head) => {
        tunnel.setTimeout(0).unshift(head)
        settle({ reply, tunnel })
      })
      outgoing.on('error', (error: NodeJS.ErrnoException) => {
        // The cluster may close an idle connection just as it is reused. A GET is safe to send again.
        if (method === 'GET' && outgoing.reusedSocket && error.code === 'ECONNRESET' && !hasReply)
          return settle(this.sendOnce(request, session))
        clearTimeout(timer)
        const mayHaveArrived = error.syscall !== 'connect' && error.syscall !== 'getaddrinfo'
        reject(new NoReplyError(error.message || String(error.code), mayHaveArrived))
      })
      outgoing.end(body)
    })
  }
}

/** Reads a reply to its end. `onProgress` is called with the number of bytes received so far. */
export function readReply(reply: IncomingMessage, onProgress?: (bytes: number) => void): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let bytes = 0
    if (!reply.complete) reply.setTimeout(REPLY_TIMEOUT_MS, () => reply.destroy(new Error('the reply stalled')))
    reply.on('error', (error) => reject(error instanceof StatusError ? error : new NoReplyError(error.message, true)))
    reply.on('data', (chunk: Buffer) => {
      chunks.push(chunk)
      bytes += chunk.length
      if (bytes > MAX_REPLY_BYTES) reply.destroy(unfilterableError(`it is larger than ${MAX_REPLY_BYTES} bytes`))
      else onProgress?.(bytes)
    })
    reply.on('end', () =>
      resolve({ status: reply.statusCode ?? 502, headers: headersForCaller(reply), body: Buffer.concat(chunks) }),
    )
  })
}
