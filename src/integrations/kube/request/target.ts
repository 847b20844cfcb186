import { badRequest, refusal } from '../status.js'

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
/** Parameters that decide what is authorized, and of which servers read different copies. */
const SINGLE = [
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

/** What a request is about. The cluster gets `path` and `query`, which are made from the same parts. */
export interface Target extends ObjectRef {
  readonly verb: string
  readonly subresource: string
  readonly path: string
  readonly query: URLSearchParams
}

/** Whatever a server could read in more than one way is refused, not tidied. */
function segmentsOf(path: string): string[] {
  const [root, ...segments] = path.replace(/(?<=.)\/$/, '').split('/')
  if (root !== '') throw badRequest('the path must start with `/`')
  return segments.map((written) => {
    if (PLAIN_SEGMENT.test(written)) return written
    let segment: string
    try {
      segment = decodeURIComponent(written)
    } catch {
      throw badRequest('the path has an invalid escape')
    }
    if (/^\.{0,2}$|[/\\%\p{Cc}]/u.test(segment) && path !== '/')
      throw badRequest('the path has an empty or dot segment, or an encoded separator')
    return segment
  })
}

const joined = (segments: readonly string[]): string =>
  segments
    .map((segment) => `/${PLAIN_SEGMENT.test(segment) ? segment : encodeURIComponent(segment).replaceAll('%3A', ':')}`)
    .join('')

export const urlOf = (path: string, query: URLSearchParams): string => (query.size > 0 ? `${path}?${query}` : path)

export function collectionPathOf({ apiGroup, apiVersion, resource }: Resource, namespace: string): string {
  const base = apiGroup ? ['apis', apiGroup, apiVersion] : ['api', apiVersion]
  return joined([...base, ...(namespace ? ['namespaces', namespace] : []), resource])
}

export const objectPathOf = (ref: ObjectRef): string => collectionPathOf(ref, ref.namespace) + joined([ref.name])

/** The object with this name, of the same resource. */
export function refOf(
  { apiGroup, apiVersion, resource }: Resource,
  { namespace, name }: Omit<ObjectRef, keyof Resource>,
): ObjectRef {
  return { apiGroup, apiVersion, resource, namespace, name }
}

/** As in `deployments.apps`. It is the same in every version of the API. */
export const resourceNameOf = ({ apiGroup, resource }: Resource): string =>
  apiGroup ? `${resource}.${apiGroup}` : resource

/** The same, but with one name for the two groups that serve the same events. */
export function storedNameOf(resource: Resource): string {
  return resource.apiGroup === 'events.k8s.io' ? resource.resource : resourceNameOf(resource)
}

/** The field selector for the objects with a name, in one namespace or in all. */
export function selectorOf(name: string, namespace = ''): string {
  return `metadata.name=${name.replace(/[\\,=]/g, '\\$&')}${namespace && `,metadata.namespace=${namespace}`}`
}

/** A boolean parameter, as a cluster reads it. */
export const isOn = (query: URLSearchParams, key: string): boolean =>
  query.has(key) && !/^(false|0)$/i.test(query.get(key) ?? '')

function nameInSelector(selector: string | null): string {
  const terms = selector?.includes('\\') ? [] : (selector?.split(',') ?? [])
  const name = terms.map((term) => /^metadata\.name==?([^=/%]+)$/.exec(term)?.[1]).find(Boolean) ?? ''
  return /^\.{1,2}$/.test(name) ? '' : name
}

export const isDiscovery = (path: string): boolean => DISCOVERY.test(path)

/** Gives a URL for discovery, which is forwarded as it is. Throws for what no rule can match. */
export function targetOf(method: string, url: string): Target | string {
  const [, written, search] = /^([^?]*)\??(.*)$/s.exec(url) ?? []
  const [segments, query] = [segmentsOf(written), new URLSearchParams(search)]
  let verb = VERB_OF_METHOD.get(method)
  if (verb === 'get' && isDiscovery(joined(segments))) return urlOf(joined(segments), query)
  const grouped = segments[0] === 'apis'
  const parts = segments.slice(grouped ? 3 : 2)
  if (!verb || (!grouped && segments[0] !== 'api') || parts.length === 0) throw refusal('it is not about a resource')
  const repeated = search && SINGLE.find((key) => query.getAll(key).length > 1)
  if (repeated) throw badRequest(`the parameter ${repeated} is repeated`)

  const inWatchPath = parts[0] === 'watch'
  if (inWatchPath) parts.shift()
  const inNamespace = parts[0] === 'namespaces' && parts.length > 2 && !['status', 'finalize'].includes(parts[2])
  const namespace = inNamespace ? parts.splice(0, 2)[1] : ''
  const [resource = '', inPath = '', subresource = ''] = parts
  if (namespace && resource === 'namespaces' && !grouped) throw badRequest('a namespace is in no namespace')
  if (inWatchPath && (verb !== 'get' || subresource)) throw badRequest('this cannot be watched')
  if (verb === 'delete' && inPath === '') verb = 'deletecollection'
  if (inPath === '' ? !['get', 'create', 'deletecollection'].includes(verb) : verb === 'create' && !subresource)
    throw refusal(`no rule can match a ${verb} of this path`)

  const watching = inWatchPath || (!inPath && isOn(query, 'watch'))
  if (verb === 'get' && (watching || !inPath)) verb = watching ? 'watch' : 'list'
  if (inWatchPath && inPath) {
    if (/[,=]/.test(inPath) || query.has('fieldSelector')) throw badRequest('watch this object with a fieldSelector')
    query.set('fieldSelector', `metadata.name=${inPath}`)
  }
  if (verb === 'watch') query.set('watch', 'true')
  else if (!subresource) query.delete('watch')
  const many = verb === 'list' || verb === 'watch'
  const name = many ? nameInSelector(query.get('fieldSelector')) : inPath
  const [apiGroup, apiVersion] = grouped ? [segments[1], segments[2]] : ['', segments[1]]
  const ending = subresource && written.endsWith('/') ? '/' : ''
  const path =
    collectionPathOf({ apiGroup, apiVersion, resource }, namespace) + (many ? '' : joined(parts.slice(1)) + ending)
  return { verb, apiGroup, apiVersion, resource, subresource, name, namespace, path, query }
}

/** The text by which rules are found. */
export function matchOf({
  verb,
  apiGroup,
  apiVersion,
  resource,
  subresource,
}: Resource & Pick<Target, 'verb' | 'subresource'>): string {
  return `${verb} ${apiGroup && `${apiGroup}/`}${apiVersion} ${resource}${subresource && `/${subresource}`}`
}

/** The reverse of `matchOf`. */
export function parseMatch(match: string): Resource & Pick<Target, 'verb' | 'subresource'> {
  const [verb, groupVersion, path] = match.split(' ')
  const [apiVersion, apiGroup = ''] = groupVersion.split('/').reverse()
  const [resource, subresource = ''] = path.split('/')
  return { verb, apiGroup, apiVersion, resource, subresource }
}
