// Reads objects, pages of lists and versions from the cluster, for the proxy's own decisions.

import type { OutgoingHttpHeaders } from 'node:http'
import type { Cluster } from './cluster.js'
import type { Item, ObjectList } from './formats/format.js'
import { detectFormat } from './formats/index.js'
import { buildCollectionPath, buildUrl, type Resource } from './request/target.js'
import { ClusterError, isNotFound, type Reply, unfilterableError } from './status.js'

export const PAGE_SIZE = 500

const proxyHeaders = (as: string): OutgoingHttpHeaders => ({
  accept: `${as && `application/json;as=${as};g=meta.k8s.io;v=v1,`}application/json`,
  'user-agent': 'clove-kube-proxy',
})
export const PROXY_HEADERS = proxyHeaders('')
export const METADATA_HEADERS = proxyHeaders('PartialObjectMetadata')
export const METADATA_LIST_HEADERS = proxyHeaders('PartialObjectMetadataList')

export type ClusterSender = Pick<Cluster, 'send'>

export interface FetchResult {
  /** Undefined if there is no such object. */
  readonly item?: Item
  readonly reply: Reply
}

/** Reads the current state of an object. Throws a `ClusterError` for any error other than the object's absence. */
export async function fetchObject(
  cluster: ClusterSender,
  path: string,
  signal?: AbortSignal,
  headers = METADATA_HEADERS,
): Promise<FetchResult> {
  const reply = await cluster.send({ method: 'GET', url: path, headers, signal })
  // The cluster answers 405 for kinds that it never stores.
  if (reply.status === 404 || reply.status === 405) return { reply }
  if (reply.status >= 400) throw new ClusterError(reply)
  return { item: parseObjectReply(reply), reply }
}

/** Returns the object in a successful reply to a get. */
export function parseObjectReply(reply: Reply): Item {
  const item = reply.status === 200 ? detectFormat(reply.headers).parseItem(reply.body) : undefined
  if (!item) throw unfilterableError('it is not one object with a name')
  return item
}

/**
 * Whether a 404 says that this object is missing. A 404 for a wrong path or an unserved API version names no object.
 */
export function isObjectNotFound({ status, body }: Reply, name: string): boolean {
  try {
    return status === 404 && JSON.parse(body.toString()).details.name === name
  } catch {
    return false
  }
}

/** Returns false while the API server is starting. During that time it rejects even what the proxy's account may do. */
export async function isClusterReady(cluster: ClusterSender, signal?: AbortSignal): Promise<boolean> {
  const { status } = await cluster.send({ method: 'GET', url: '/readyz', headers: PROXY_HEADERS, signal })
  return status < 500 && status !== 403 && status !== 429
}

export function parseListReply(reply: Reply): ObjectList {
  if (reply.status >= 400) throw new ClusterError(reply)
  if (reply.status !== 200) throw unfilterableError(`it has status ${reply.status}`)
  return detectFormat(reply.headers).parseList(reply.body)
}

export interface ListRequest {
  readonly path: string
  readonly query: URLSearchParams
  readonly headers: OutgoingHttpHeaders
  readonly signal?: AbortSignal
}

/** Builds the proxy's own request to list a resource's metadata in all namespaces. */
export function metadataListRequest(resource: Resource, signal?: AbortSignal): ListRequest {
  return {
    path: buildCollectionPath(resource, ''),
    query: new URLSearchParams(),
    headers: METADATA_LIST_HEADERS,
    signal,
  }
}

/** Fetches the first page of a list, or with a `continueToken` a later page of the same snapshot. */
export async function fetchPage(
  cluster: ClusterSender,
  list: ListRequest,
  limit: number,
  continueToken = '',
): Promise<ObjectList> {
  const query = new URLSearchParams(list.query)
  query.set('limit', String(limit))
  if (continueToken) {
    query.set('continue', continueToken)
    for (const key of ['resourceVersion', 'resourceVersionMatch']) query.delete(key)
  }
  const { headers, signal } = list
  return parseListReply(await cluster.send({ method: 'GET', url: buildUrl(list.path, query), headers, signal }))
}

export async function* fetchPages(cluster: ClusterSender, list: ListRequest): AsyncIterable<ObjectList> {
  let page: ObjectList | undefined
  do {
    page = await fetchPage(cluster, list, PAGE_SIZE, page?.continueToken)
    yield page
  } while (page.continueToken)
}

/**
 * Returns the cluster's current resourceVersion for a resource, or undefined if it is not served in this API version.
 */
export async function fetchCurrentVersion(
  cluster: ClusterSender,
  resource: Resource,
  signal: AbortSignal,
): Promise<number | undefined> {
  try {
    return (await fetchPage(cluster, metadataListRequest(resource, signal), 1)).version
  } catch (error) {
    if (isNotFound(error)) return undefined
    throw error
  }
}
