// One request and its response, and the plain way to serve it: by passing both through.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { pipeline } from 'node:stream/promises'
import type { Cluster, ClusterRequest } from './cluster.js'
import { headersForCaller } from './request/headers.js'
import { isSuccess, StatusError } from './status.js'
import { join } from './tunnel.js'

export class Exchange {
  private abandonment: AbortController | undefined

  /** `upgrading` says that the caller has asked to change protocol, and Node has let go of the connection. */
  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    readonly upgrading: boolean,
  ) {}

  /** Aborts when the caller has gone before its answer was complete. It is made on use, as that is slow for a short request. */
  get signal(): AbortSignal {
    if (this.abandonment) return this.abandonment.signal
    const [abandonment, { response }] = [new AbortController(), this]
    const onClose = (): unknown => response.writableFinished || abandonment.abort()
    if (response.destroyed) onClose()
    else response.on('close', onClose)
    this.abandonment = abandonment
    return abandonment.signal
  }
}

/** Streams the cluster's reply to the caller. `beforeSuccess` can still refuse it by throwing. */
export async function relay(
  cluster: Cluster,
  { request, response, upgrading, signal }: Exchange,
  sending: ClusterRequest,
  beforeSuccess?: () => Promise<void>,
): Promise<undefined> {
  const upgrade = upgrading && { connection: 'Upgrade', upgrade: request.headers.upgrade }
  const { reply, tunnel } = await cluster.stream({ ...sending, headers: { ...sending.headers, ...upgrade }, signal })
  ;(tunnel ?? reply).on('error', () => {})
  try {
    if (tunnel && !upgrading) throw new StatusError(502, 'the cluster changed protocol unasked')
    if (tunnel || isSuccess(reply.statusCode ?? 0)) await beforeSuccess?.()
  } catch (error) {
    ;(tunnel ?? reply).destroy()
    throw error
  }
  // Without a 101 there is no tunnel, or the caller could send further requests with the proxy's credentials.
  if (tunnel) {
    response.statusCode = 101
    join(request.socket, tunnel, reply)
    return undefined
  }
  response.writeHead(reply.statusCode ?? 502, headersForCaller(reply))
  // The first bytes of a log may be long in coming. Otherwise the head goes out together with them.
  if (reply.readableLength === 0) response.flushHeaders()
  await pipeline(reply, response)
  return undefined
}
