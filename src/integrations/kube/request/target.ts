// Parses a method and URL into the verb, resource and object that the request is for, as Kubernetes does. The URL that
// goes to the cluster is rebuilt from the parsed parts, so the request that is forwarded is the one that was
// authorized.

import { badRequestError, unauthorizedError } from '../status.js'

const VERB_OF_METHOD = new Map([
  ['POST', 'create'],
  ['GET', 'get'],
  ['HEAD', 'get'],
  ['PUT', 'update'],
  ['PATCH', 'patch'],
  ['DELETE', 'delete'],
])
const DISCOVERY = /^\/(api(\/[^/]+)?|apis(\/[^/]+){0,2}|version|openapi\/v2|openapi\/v3(\/.*)?)$/
/** A segment that needs no decoding, and can be read in only one way. */
const PLAIN_SEGMENT = /^\w[\w.-]*$/
/**
 * These parameters affect authorization, and servers differ in which copy of a repeated one they read. So none may
 * repeat.
 */
const SINGLE_VALUE_PARAMS = [
  'watch',
  'fieldSelector',
  'includeObject',
  'resourceVersion',
  'resourceVersionMatch',
  'sendInitialEvents',
  'limit',
  'continue',
]

/** A kind of object in the API, such as `deployments` in `apps/v1`. */
export interface Resource {
  readonly apiGroup: string
  readonly apiVersion: string
  readonly resource: string
}

export interface ObjectRef extends Resource {
  readonly name: string
  /** Empty for an object that is in no namespace, as a namespace itself is. */
  readonly namespace: string
}

/**
 * What a request is for. The cluster gets `path` and `query`, which are built from the same parts as the other fields.
 */
export interface RequestTarget extends ObjectRef {
  readonly verb: string
  readonly subresource: string
  readonly path: string
  readonly query: URLSearchParams
}

/** Rejects a path that a server could read in more than one way, instead of normalizing it. */
function parseSegments(path: string): string[] {
  const [root, ...segments] = path.replace(/(?<=.)\/$/, '').split('/')
  if (root !== '') throw badRequestError('the path must start with `/`')
  return segments.map((raw) => {
    if (PLAIN_SEGMENT.test(raw)) return raw
    let segment: string
    try {
      segment = decodeURIComponent(raw)
    } catch {
      throw badRequestError('the path has an invalid escape')
    }
    if (/^\.{0,2}$|[/\\%\p{Cc}]/u.test(segment) && path !== '/')
      throw badRequestError('the path has an empty or dot segment, or an encoded separator')
    return segment
  })
}

const joinSegments = (segments: readonly string[]): string =>
  segments
    .map((segment) => `/${PLAIN_SEGMENT.test(segment) ? segment : encodeURIComponent(segment).replaceAll('%3A', ':')}`)
    .join('')

export const buildUrl = (path: string, query: URLSearchParams): string => (query.size > 0 ? `${path}?${query}` : path)

export function buildCollectionPath({ apiGroup, apiVersion, resource }: Resource, namespace: string): string {
  const base = apiGroup ? ['apis', apiGroup, apiVersion] : ['api', apiVersion]
  return joinSegments([...base, ...(namespace ? ['namespaces', namespace] : []), resource])
}

export const buildObjectPath = (ref: ObjectRef): string =>
  buildCollectionPath(ref, ref.namespace) + joinSegments([ref.name])

/** Returns a reference to the named object of this resource, without any other fields of the arguments. */
export function toObjectRef(
  { apiGroup, apiVersion, resource }: Resource,
  { namespace, name }: Omit<ObjectRef, keyof Resource>,
): ObjectRef {
  return { apiGroup, apiVersion, resource, namespace, name }
}

/** Returns a name such as `deployments.apps`, which is the same in every API version. */
export const groupResource = ({ apiGroup, resource }: Resource): string =>
  apiGroup ? `${resource}.${apiGroup}` : resource

/** Like `groupResource`, but with one name for the two API groups that serve the same events. */
export function canonicalGroupResource(resource: Resource): string {
  return resource.apiGroup === 'events.k8s.io' ? resource.resource : groupResource(resource)
}

/** Returns the field selector for the objects with a name, in one namespace or in all. */
export function nameSelector(name: string, namespace = ''): string {
  return `metadata.name=${name.replace(/[\\,=]/g, '\\$&')}${namespace && `,metadata.namespace=${namespace}`}`
}

/** Reads a boolean query parameter as a cluster does. */
export const isParamTrue = (query: URLSearchParams, key: string): boolean =>
  query.has(key) && !/^(false|0)$/i.test(query.get(key) ?? '')

function nameInSelector(selector: string | null): string {
  const terms = selector?.includes('\\') ? [] : (selector?.split(',') ?? [])
  const name = terms.map((term) => /^metadata\.name==?([^=/%]+)$/.exec(term)?.[1]).find(Boolean) ?? ''
  return /^\.{1,2}$/.test(name) ? '' : name
}

export const isDiscovery = (path: string): boolean => DISCOVERY.test(path)

/** For a discovery request, returns just the URL to forward. Throws for a request that no rule can match. */
export function parseTarget(method: string, url: string): RequestTarget | string {
  const [, raw, search] = /^([^?]*)\??(.*)$/s.exec(url) ?? []
  const [segments, query] = [parseSegments(raw), new URLSearchParams(search)]
  let verb = VERB_OF_METHOD.get(method)
  if (verb === 'get' && isDiscovery(joinSegments(segments))) return buildUrl(joinSegments(segments), query)
  const hasGroup = segments[0] === 'apis'
  const parts = segments.slice(hasGroup ? 3 : 2)
  if (!verb || (!hasGroup && segments[0] !== 'api') || parts.length === 0)
    throw unauthorizedError('it is not about a resource')
  const repeated = search && SINGLE_VALUE_PARAMS.find((key) => query.getAll(key).length > 1)
  if (repeated) throw badRequestError(`the parameter ${repeated} is repeated`)

  const inWatchPath = parts[0] === 'watch'
  if (inWatchPath) parts.shift()
  const inNamespace = parts[0] === 'namespaces' && parts.length > 2 && !['status', 'finalize'].includes(parts[2])
  const namespace = inNamespace ? parts.splice(0, 2)[1] : ''
  const [resource = '', nameInPath = '', subresource = ''] = parts
  if (namespace && resource === 'namespaces' && !hasGroup) throw badRequestError('a namespace is in no namespace')
  if (inWatchPath && (verb !== 'get' || subresource)) throw badRequestError('this cannot be watched')
  if (verb === 'delete' && nameInPath === '') verb = 'deletecollection'
  if (nameInPath === '' ? !['get', 'create', 'deletecollection'].includes(verb) : verb === 'create' && !subresource)
    throw unauthorizedError(`no rule can match a ${verb} of this path`)

  const isWatch = inWatchPath || (!nameInPath && isParamTrue(query, 'watch'))
  if (verb === 'get' && (isWatch || !nameInPath)) verb = isWatch ? 'watch' : 'list'
  if (inWatchPath && nameInPath) {
    if (/[,=]/.test(nameInPath) || query.has('fieldSelector'))
      throw badRequestError('watch this object with a fieldSelector')
    query.set('fieldSelector', `metadata.name=${nameInPath}`)
  }
  if (verb === 'watch') query.set('watch', 'true')
  else if (!subresource) query.delete('watch')
  const isListOrWatch = verb === 'list' || verb === 'watch'
  const name = isListOrWatch ? nameInSelector(query.get('fieldSelector')) : nameInPath
  const [apiGroup, apiVersion] = hasGroup ? [segments[1], segments[2]] : ['', segments[1]]
  const trailingSlash = subresource && raw.endsWith('/') ? '/' : ''
  const path =
    buildCollectionPath({ apiGroup, apiVersion, resource }, namespace) +
    (isListOrWatch ? '' : joinSegments(parts.slice(1)) + trailingSlash)
  return { verb, apiGroup, apiVersion, resource, subresource, name, namespace, path, query }
}

/** Returns the key under which rules are indexed, such as `get apps/v1 deployments/scale`. */
export function formatMatchKey({
  verb,
  apiGroup,
  apiVersion,
  resource,
  subresource,
}: Resource & Pick<RequestTarget, 'verb' | 'subresource'>): string {
  return `${verb} ${apiGroup && `${apiGroup}/`}${apiVersion} ${resource}${subresource && `/${subresource}`}`
}

/** The inverse of `formatMatchKey`. */
export function parseMatchKey(match: string): Resource & Pick<RequestTarget, 'verb' | 'subresource'> {
  const [verb, groupVersion, path] = match.split(' ')
  const [apiVersion, apiGroup = ''] = groupVersion.split('/').reverse()
  const [resource, subresource = ''] = path.split('/')
  return { verb, apiGroup, apiVersion, resource, subresource }
}
