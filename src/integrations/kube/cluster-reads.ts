// The reads that the proxy makes of the cluster for its own purposes.
import type { OutgoingHttpHeaders } from 'node:http'
import type { Cluster } from './cluster.js'
import type { Item, List } from './formats/format.js'
import { formatOf } from './formats/index.js'
import { collectionPathOf, type Resource, urlOf } from './request/target.js'
import { ClusterError, isNotFound, type Reply, unfilterable } from './status.js'

export const PAGE_OBJECTS = 500

const ownHeaders = (as: string): OutgoingHttpHeaders => ({
  accept: `${as && `application/json;as=${as};g=meta.k8s.io;v=v1,`}application/json`,
  'user-agent': 'clove-kube-proxy',
})
export const OWN_HEADERS = ownHeaders('')
export const METADATA_ONLY = ownHeaders('PartialObjectMetadata')
export const METADATA_LIST = ownHeaders('PartialObjectMetadataList')

export type Sender = Pick<Cluster, 'send'>

export interface Fetched {
  /** Undefined if there is no such object. */
  readonly item?: Item
  readonly reply: Reply
}

/** Reads an object as it is now. Any error but its absence is thrown as a `ClusterError`. */
export async function fetchObject(
  cluster: Sender,
  path: string,
  signal?: AbortSignal,
  headers = METADATA_ONLY,
): Promise<Fetched> {
  const reply = await cluster.send({ method: 'GET', url: path, headers, signal })
  // 405 is for kinds that are never stored.
  if (reply.status === 404 || reply.status === 405) return { reply }
  if (reply.status >= 400) throw new ClusterError(reply)
  return { item: objectIn(reply), reply }
}

/** The object in the reply to a get that has not failed. */
export function objectIn(reply: Reply): Item {
  const item = reply.status === 200 ? formatOf(reply.headers).itemOf(reply.body) : undefined
  if (!item) throw unfilterable('it is not one object with a name')
  return item
}

/** Whether a 404 is about the object. One for a wrong path, or for a version that is not served, does not name it. */
export function saysMissing({ status, body }: Reply, name: string): boolean {
  try {
    return status === 404 && JSON.parse(body.toString()).details.name === name
  } catch {
    return false
  }
}

/** False while the API server starts. It then refuses even what the proxy's account is allowed. */
export async function isClusterReady(cluster: Sender, signal?: AbortSignal): Promise<boolean> {
  const { status } = await cluster.send({ method: 'GET', url: '/readyz', headers: OWN_HEADERS, signal })
  return status < 500 && status !== 403 && status !== 429
}

export function listIn(reply: Reply): List {
  if (reply.status >= 400) throw new ClusterError(reply)
  if (reply.status !== 200) throw unfilterable(`it has status ${reply.status}`)
  return formatOf(reply.headers).listOf(reply.body)
}

export interface ListRequest {
  readonly path: string
  readonly query: URLSearchParams
  readonly headers: OutgoingHttpHeaders
  readonly signal?: AbortSignal
}

/** The proxy's own list of a resource's metadata, in all namespaces. */
export function metadataListOf(resource: Resource, signal?: AbortSignal): ListRequest {
  return { path: collectionPathOf(resource, ''), query: new URLSearchParams(), headers: METADATA_LIST, signal }
}

/** One page of a list: the first, or with a `cursor` a later one of the same snapshot. */
export async function fetchPage(cluster: Sender, list: ListRequest, limit: number, cursor = ''): Promise<List> {
  const query = new URLSearchParams(list.query)
  query.set('limit', String(limit))
  if (cursor) {
    query.set('continue', cursor)
    for (const key of ['resourceVersion', 'resourceVersionMatch']) query.delete(key)
  }
  const { headers, signal } = list
  return listIn(await cluster.send({ method: 'GET', url: urlOf(list.path, query), headers, signal }))
}

export async function* pagesOf(cluster: Sender, list: ListRequest): AsyncIterable<List> {
  let page: List | undefined
  do {
    page = await fetchPage(cluster, list, PAGE_OBJECTS, page?.cursor)
    yield page
  } while (page.cursor)
}

/** The cluster's current version of a resource, or undefined if it does not serve that resource in this API version. */
export async function currentVersionOf(
  cluster: Sender,
  resource: Resource,
  signal: AbortSignal,
): Promise<number | undefined> {
  try {
    return (await fetchPage(cluster, metadataListOf(resource, signal), 1)).version
  } catch (error) {
    if (isNotFound(error)) return undefined
    throw error
  }
}
