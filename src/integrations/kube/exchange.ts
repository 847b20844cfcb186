// Holds a caller's request and response, and provides `relay`, which serves a request that needs no filtering by
// streaming the cluster's reply back unread.

import type { IncomingMessage, ServerResponse } from 'node:http'
import { pipeline } from 'node:stream/promises'
import type { Cluster, ClusterRequest } from './cluster.js'
import { headersForCaller } from './request/headers.js'
import { isSuccess, StatusError } from './status.js'
import { pipeTunnel } from './tunnel.js'

/** One request from a caller, with its response and a signal for the caller's disconnection. */
export class Exchange {
  private cancellation: AbortController | undefined

  /** `isUpgrade` says that the caller has asked to change protocol, and that Node has handed over the socket. */
  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    readonly isUpgrade: boolean,
  ) {}

  /**
   * Aborts if the caller disconnects before its response is complete. The signal is created on first use, because
   * creating one is a noticeable cost for a short request.
   */
  get signal(): AbortSignal {
    if (this.cancellation) return this.cancellation.signal
    const [cancellation, { response }] = [new AbortController(), this]
    const onClose = (): unknown => response.writableFinished || cancellation.abort()
    if (response.destroyed) onClose()
    else response.on('close', onClose)
    this.cancellation = cancellation
    return cancellation.signal
  }
}

/**
 * Sends a request, and streams the cluster's reply to the caller. `beforeSuccess` can still reject a successful reply
 * by throwing.
 */
export async function relay(
  cluster: Cluster,
  { request, response, isUpgrade, signal }: Exchange,
  clusterRequest: ClusterRequest,
  beforeSuccess?: () => Promise<void>,
): Promise<undefined> {
  const upgrade = isUpgrade && { connection: 'Upgrade', upgrade: request.headers.upgrade }
  const { reply, tunnel } = await cluster.stream({
    ...clusterRequest,
    headers: { ...clusterRequest.headers, ...upgrade },
    signal,
  })
  ;(tunnel ?? reply).on('error', () => {})
  try {
    if (tunnel && !isUpgrade) throw new StatusError(502, 'the cluster changed protocol unasked')
    if (tunnel || isSuccess(reply.statusCode ?? 0)) await beforeSuccess?.()
  } catch (error) {
    ;(tunnel ?? reply).destroy()
    throw error
  }
  // A tunnel opens only after the cluster's 101. Otherwise the caller could send further requests down a connection
  // that has the proxy's credentials.
  if (tunnel) {
    response.statusCode = 101
    pipeTunnel(request.socket, tunnel, reply)
    return undefined
  }
  response.writeHead(reply.statusCode ?? 502, headersForCaller(reply))
  // The first bytes of a log may take long to arrive, so the headers go out now unless there is a body to send with
  // them.
  if (reply.readableLength === 0) response.flushHeaders()
  await pipeline(reply, response)
  return undefined
}
