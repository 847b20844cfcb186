// Answers `kubectl auth whoami` and `auth can-i`. The cluster would answer for the proxy's own account, not the caller.
import { isDeepStrictEqual } from 'node:util'
import { isJsonObject, type JsonObject } from '../../../model/json.js'
import { type JudgingParts, rulesAllow } from './would-allow.js'
import { Message, openEnvelope } from '../formats/protobuf-wire.js'
import { OWN_HEADERS } from '../cluster-reads.js'
import type { Body } from '../request/body.js'
import { isDiscovery, type Target } from '../request/target.js'
import type { Action, Caller } from '../rules/rule-set.js'
import { jsonReply, type Reply } from '../status.js'

const KINDS = new Map([
  ['authentication.k8s.io/selfsubjectreviews', 'SelfSubjectReview'],
  ['authorization.k8s.io/selfsubjectaccessreviews', 'SelfSubjectAccessReview'],
  ['authorization.k8s.io/selfsubjectrulesreviews', 'SelfSubjectRulesReview'],
])
const ACCESS_REVIEWS = '/apis/authorization.k8s.io/v1/selfsubjectaccessreviews'
const RESOURCE_ATTRIBUTES = { namespace: 1, verb: 2, group: 3, version: 4, resource: 5, subresource: 6, name: 7 }
const OTHER_ATTRIBUTES = { path: 1, verb: 2 }

type Attributes = Partial<Record<keyof typeof RESOURCE_ATTRIBUTES | 'path', string>>

export function selfReviewKindOf({ verb, apiGroup, resource, subresource }: Action): string | undefined {
  return verb === 'create' && !subresource ? KINDS.get(`${apiGroup}/${resource}`) : undefined
}

function specOf({ form, bytes, value }: Body, kind: string): JsonObject {
  if (form !== 'protobuf') return isJsonObject(value) && isJsonObject(value.spec) ? value.spec : {}
  const spec = new Message(openEnvelope(bytes).raw).child(2)
  if (kind === 'SelfSubjectRulesReview') return spec.texts({ namespace: 1 })
  return spec.all(1).length > 0
    ? { resourceAttributes: spec.child(1).texts(RESOURCE_ATTRIBUTES) }
    : { nonResourceAttributes: spec.child(2).texts(OTHER_ATTRIBUTES) }
}

function attributesIn(value: unknown): Attributes | undefined {
  if (!isJsonObject(value)) return undefined
  return Object.fromEntries(Object.entries(value).filter(([, each]) => typeof each === 'string'))
}

/** The proxy cannot do for a caller what its own account may not. */
async function clusterAllows({ cluster }: JudgingParts, resourceAttributes: Attributes): Promise<boolean> {
  const body = Buffer.from(JSON.stringify({ spec: { resourceAttributes } }))
  const headers = { ...OWN_HEADERS, 'content-type': 'application/json' }
  const reply = await cluster.send({ method: 'POST', url: ACCESS_REVIEWS, headers, body })
  return reply.status !== 201 || JSON.parse(reply.body.toString()).status?.allowed === true
}

async function isAllowed(parts: JudgingParts, caller: Caller, spec: JsonObject): Promise<boolean> {
  const attributes = attributesIn(spec.resourceAttributes)
  if (!attributes) {
    const { verb, path = '' } = attributesIn(spec.nonResourceAttributes) ?? {}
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
  if (selfReviewKindOf({ verb, apiGroup, apiVersion: version, resource, subresource })) return true
  if ([name, namespace].some((text) => /^\.{1,2}$|[/%]|\p{Cs}/u.test(text))) return false
  for (const action of parts.rules.actions) {
    const isAsked = isDeepStrictEqual(action, {
      verb,
      apiGroup,
      resource,
      subresource,
      apiVersion: /^\*?$/.test(version) ? action.apiVersion : version,
    })
    if (isAsked && (await rulesAllow(parts, caller, action, attributes))) return clusterAllows(parts, attributes)
  }
  return false
}

/** What the caller may do to all objects of a namespace. Rights to single objects are left out, so it is incomplete. */
async function rulesReview(parts: JudgingParts, caller: Caller, namespace: string): Promise<object> {
  const verbs = new Map<string, Set<string>>()
  for (const action of parts.rules.actions) {
    if (!(await rulesAllow(parts, caller, action, { namespace }))) continue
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

async function statusOf(parts: JudgingParts, caller: Caller, kind: string, spec: JsonObject): Promise<object> {
  if (kind === 'SelfSubjectAccessReview') return { allowed: await isAllowed(parts, caller, spec) }
  if (kind === 'SelfSubjectRulesReview') return rulesReview(parts, caller, attributesIn(spec)?.namespace ?? '')
  const { name: username, uid, groups, extra } = caller.user
  return { userInfo: { username, ...(uid && { uid }), groups, ...(Object.keys(extra).length > 0 && { extra }) } }
}

/** As in Kubernetes, everyone who has signed in may ask. */
export async function serveSelfReview(
  parts: JudgingParts,
  caller: Caller,
  target: Target,
  kind: string,
  body: Body,
): Promise<Reply> {
  const spec = kind === 'SelfSubjectReview' ? undefined : specOf(body, kind)
  const status = await statusOf(parts, caller, kind, spec ?? {})
  return jsonReply(201, { kind, apiVersion: `${target.apiGroup}/${target.apiVersion}`, metadata: {}, spec, status })
}
