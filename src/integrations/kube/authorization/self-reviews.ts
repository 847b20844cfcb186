// Answers `kubectl auth whoami` and `kubectl auth can-i` from the rules. These requests are not forwarded, because the
// cluster would answer them for the proxy's own account and not for the caller.

import { isDeepStrictEqual } from 'node:util'
import { isJsonObject, type JsonObject } from '../../../model/json.js'
import { PROXY_HEADERS } from '../cluster-reads.js'
import { decodeEnvelope, Message } from '../formats/protobuf-wire.js'
import type { Body } from '../request/body.js'
import { isDiscovery, type RequestTarget } from '../request/target.js'
import type { Action, Caller } from '../rules/rule-set.js'
import { jsonReply, type Reply } from '../status.js'
import { type AuthorizationDeps, wouldAllow } from './would-allow.js'

const KINDS = new Map([
  ['authentication.k8s.io/selfsubjectreviews', 'SelfSubjectReview'],
  ['authorization.k8s.io/selfsubjectaccessreviews', 'SelfSubjectAccessReview'],
  ['authorization.k8s.io/selfsubjectrulesreviews', 'SelfSubjectRulesReview'],
])
const ACCESS_REVIEWS = '/apis/authorization.k8s.io/v1/selfsubjectaccessreviews'
/** The protobuf field numbers of an access review's attributes. */
const RESOURCE_ATTRIBUTES = { namespace: 1, verb: 2, group: 3, version: 4, resource: 5, subresource: 6, name: 7 }
const NON_RESOURCE_ATTRIBUTES = { path: 1, verb: 2 }

type Attributes = Partial<Record<keyof typeof RESOURCE_ATTRIBUTES | 'path', string>>

export function selfReviewKind({ verb, apiGroup, resource, subresource }: Action): string | undefined {
  return verb === 'create' && !subresource ? KINDS.get(`${apiGroup}/${resource}`) : undefined
}

function parseSpec({ form, bytes, value }: Body, kind: string): JsonObject {
  if (form !== 'protobuf') return isJsonObject(value) && isJsonObject(value.spec) ? value.spec : {}
  const spec = new Message(decodeEnvelope(bytes).raw).child(2)
  if (kind === 'SelfSubjectRulesReview') return spec.texts({ namespace: 1 })
  return spec.all(1).length > 0
    ? { resourceAttributes: spec.child(1).texts(RESOURCE_ATTRIBUTES) }
    : { nonResourceAttributes: spec.child(2).texts(NON_RESOURCE_ATTRIBUTES) }
}

function parseAttributes(value: unknown): Attributes | undefined {
  if (!isJsonObject(value)) return undefined
  return Object.fromEntries(Object.entries(value).filter(([, each]) => typeof each === 'string'))
}

/**
 * Whether the proxy's own account may make the request. If it may not, the proxy cannot make it for a caller either.
 */
async function clusterAllows({ cluster }: AuthorizationDeps, resourceAttributes: Attributes): Promise<boolean> {
  const body = Buffer.from(JSON.stringify({ spec: { resourceAttributes } }))
  const headers = { ...PROXY_HEADERS, 'content-type': 'application/json' }
  const reply = await cluster.send({ method: 'POST', url: ACCESS_REVIEWS, headers, body })
  return reply.status !== 201 || JSON.parse(reply.body.toString()).status?.allowed === true
}

async function isAllowed(deps: AuthorizationDeps, caller: Caller, spec: JsonObject): Promise<boolean> {
  const attributes = parseAttributes(spec.resourceAttributes)
  if (!attributes) {
    const { verb, path = '' } = parseAttributes(spec.nonResourceAttributes) ?? {}
    return verb === 'get' && isDiscovery(path)
  }
  const {
    verb = '',
    group: apiGroup = '',
    version = '',
    resource = '',
    subresource = '',
    name = '',
    namespace = '',
  } = attributes
  if (selfReviewKind({ verb, apiGroup, apiVersion: version, resource, subresource })) return true
  if ([name, namespace].some((text) => /^\.{1,2}$|[/%]|\p{Cs}/u.test(text))) return false
  for (const action of deps.rules.actions) {
    const isRequested = isDeepStrictEqual(action, {
      verb,
      apiGroup,
      resource,
      subresource,
      apiVersion: /^\*?$/.test(version) ? action.apiVersion : version,
    })
    if (isRequested && (await wouldAllow(deps, caller, action, attributes))) return clusterAllows(deps, attributes)
  }
  return false
}

/**
 * Lists what the caller may do to all objects of a namespace. It omits access to single objects, so it is incomplete.
 */
async function rulesReview(deps: AuthorizationDeps, caller: Caller, namespace: string): Promise<object> {
  const verbs = new Map<string, Set<string>>()
  for (const action of deps.rules.actions) {
    if (!(await wouldAllow(deps, caller, action, { namespace }))) continue
    const key = `${action.apiGroup} ${action.resource}${action.subresource && `/${action.subresource}`}`
    verbs.set(key, (verbs.get(key) ?? new Set()).add(action.verb))
  }
  const resourceRules = [...verbs].map(([key, allowed]) => {
    const [group, resource] = key.split(' ')
    return { verbs: [...allowed], apiGroups: [group], resources: [resource] }
  })
  return {
    resourceRules,
    nonResourceRules: [],
    incomplete: true,
    evaluationError: 'rights to single objects are not listed',
  }
}

async function reviewStatus(deps: AuthorizationDeps, caller: Caller, kind: string, spec: JsonObject): Promise<object> {
  if (kind === 'SelfSubjectAccessReview') return { allowed: await isAllowed(deps, caller, spec) }
  if (kind === 'SelfSubjectRulesReview') return rulesReview(deps, caller, parseAttributes(spec)?.namespace ?? '')
  const { name: username, uid, groups, extra } = caller.user
  return { userInfo: { username, ...(uid && { uid }), groups, ...(Object.keys(extra).length > 0 && { extra }) } }
}

/** As in Kubernetes, every authenticated user may ask for a self-review, so no rule is needed. */
export async function serveSelfReview(
  deps: AuthorizationDeps,
  caller: Caller,
  target: RequestTarget,
  kind: string,
  body: Body,
): Promise<Reply> {
  const spec = kind === 'SelfSubjectReview' ? undefined : parseSpec(body, kind)
  const status = await reviewStatus(deps, caller, kind, spec ?? {})
  return jsonReply(201, { kind, apiVersion: `${target.apiGroup}/${target.apiVersion}`, metadata: {}, spec, status })
}
