import { Agent, request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http'
import { request as httpsRequest, type RequestOptions, Agent as SecureAgent } from 'node:https'
import { isIP, isIPv6 } from 'node:net'
import { dirname } from 'node:path'
import type { Duplex } from 'node:stream'
import { checkServerIdentity } from 'node:tls'
import type { KubeConfig } from '@kubernetes/client-node'
import { readText } from '../../files/text.js'
import { fileError } from '../../model/decode-text.js'
import { messageOf } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { readBody } from '../../server/web-listener.js'
import { loadPeer } from '../peer.js'
import { headersForCaller } from './request/headers.js'
import { type Reply, StatusError, unfilterable } from './status.js'

/** A cluster gives up on a request after 60 seconds. */
const REPLY_TIMEOUT_MS = 65_000
const MOST_REPLY_BYTES = 256 * 1024 * 1024

export interface ClusterRequest {
  readonly method: string
  readonly url: string
  readonly headers: OutgoingHttpHeaders
  readonly body?: Buffer
  readonly signal?: AbortSignal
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

/**
 * Takes a `tls-server-name` that is an IP address out of the config, since SNI must not carry one. Gives the options
 * that verify the certificate against that address instead.
 */
function takeIpServerName(config: KubeConfig): RequestOptions {
  const current = config.getCurrentCluster()
  const address = current?.tlsServerName
  if (!address || !isIP(address)) return {}
  config.clusters = config.clusters.map((each) => (each === current ? { ...each, tlsServerName: undefined } : each))
  return { servername: '', checkServerIdentity: (_, certificate) => checkServerIdentity(address, certificate) }
}

/** The API server, reached with the proxy's own credentials. */
export class Cluster {
  private readonly agent: Agent
  private readonly identity: RequestOptions

  private constructor(
    private readonly config: KubeConfig,
    private readonly server: URL,
  ) {
    this.agent = new (server.protocol === 'http:' ? Agent : SecureAgent)({ keepAlive: true, timeout: 30_000 })
    this.identity = takeIpServerName(config)
  }

  /** With no path, by the credentials of the pod. With `override`, a pod's own API server replaces the file's. */
  static async open(kubeconfigPath: string | undefined, override: boolean): Promise<Cluster> {
    const { KubeConfig } = await loadPeer(
      '@kubernetes/client-node',
      '`clove kube-proxy`',
      () => import('@kubernetes/client-node'),
    )
    const config = new KubeConfig()
    const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env
    if (kubeconfigPath === undefined) {
      if (!host || !port) throw invalid('this is not a pod: KUBERNETES_SERVICE_HOST and _PORT are not set')
      config.loadFromCluster()
    } else {
      const text = readText(kubeconfigPath)
      try {
        config.loadFromString(text)
        config.makePathsAbsolute(dirname(kubeconfigPath))
      } catch (error) {
        // Further lines quote the file.
        throw fileError(kubeconfigPath, `this is not a kubeconfig: ${messageOf(error).split('\n')[0]}`)
      }
    }
    const cluster = config.getCurrentCluster()
    if (!cluster || !config.getCurrentUser() || !/^https?:\/\//.test(cluster.server) || !URL.canParse(cluster.server))
      throw fileError(kubeconfigPath ?? '', 'its current context needs a user, and a cluster with an http(s) `server`')
    if (cluster.server.startsWith('http:') && !cluster.skipTLSVerify)
      throw fileError(kubeconfigPath ?? '', 'a cluster without TLS needs `insecure-skip-tls-verify: true`')
    const own =
      kubeconfigPath !== undefined && override && host && port && `https://${isIPv6(host) ? `[${host}]` : host}:${port}`
    return new Cluster(config, new URL(own || cluster.server))
  }

  /** Resolves with the head of the reply. If the cluster has agreed to an upgrade, `tunnel` is the connection. */
  async stream(request: ClusterRequest): Promise<{ reply: IncomingMessage; tunnel?: Duplex }> {
    const { method, url, headers, body, signal } = request
    const options: RequestOptions = { headers: { ...headers, ...(body?.length && { 'content-length': body.length }) } }
    // Each time, as tokens and certificates are renewed.
    await this.config.applyToHTTPSOptions(options).catch((error) => {
      throw new Unanswered(`the proxy's credentials cannot be had: ${messageOf(error).split('\n')[0]}`, false)
    })
    if (!this.config.getCurrentCluster()?.proxyUrl) options.agent = this.agent
    const path = this.server.pathname.replace(/\/$/, '') + url
    const send = this.server.protocol === 'http:' ? httpRequest : httpsRequest
    return new Promise((resolve, reject) => {
      const outgoing = send(this.server, { ...options, ...this.identity, method, path, signal })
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
          return settle(this.stream(request))
        clearTimeout(timer)
        reject(
          new Unanswered(
            error.message || String(error.code),
            error.syscall !== 'connect' && error.syscall !== 'getaddrinfo',
          ),
        )
      })
      outgoing.end(body)
    })
  }

  async send(request: ClusterRequest): Promise<Reply> {
    return wholeOf((await this.stream(request)).reply)
  }

  close(): void {
    this.agent.destroy()
  }
}

export async function wholeOf(reply: IncomingMessage): Promise<Reply> {
  reply.setTimeout(REPLY_TIMEOUT_MS, () => reply.destroy(new Error('the reply stalled')))
  const body = await readBody(reply, MOST_REPLY_BYTES).catch((error) =>
    Promise.reject(new Unanswered(messageOf(error), true)),
  )
  if (body) return { status: reply.statusCode ?? 502, headers: headersForCaller(reply), body }
  reply.destroy()
  throw unfilterable(`it is larger than ${MOST_REPLY_BYTES} bytes`)
}
