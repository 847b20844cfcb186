// The answer about an object that is missing or filtered out. It is the same for both, so it tells nothing of which.
import { itemNamed } from '../formats/format.js'
import { errorReply } from '../formats/index.js'
import { type ObjectRef, resourceNameOf } from '../request/target.js'
import { type Reply, refusal, StatusError } from '../status.js'
import type { Access } from './authorizer.js'
import { type JudgingParts, rulesAllow } from './would-allow.js'

const GET_NAMESPACE = { verb: 'get', apiGroup: '', apiVersion: 'v1', resource: 'namespaces', subresource: '' }

/** Quotes a name as Go's `%q` does in a cluster's messages: an unprintable character becomes its hex escape. */
function quotedAsInGo(name: string): string {
  return JSON.stringify(name).replace(/[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/gu, (character) => {
    const hex = (character.codePointAt(0) ?? 0).toString(16)
    return hex.length > 4 ? `\\U${hex.padStart(8, '0')}` : `\\u${hex.padStart(4, '0')}`
  })
}

function notFound(ref: ObjectRef, accept: string | undefined, like: Reply): Reply {
  const details = { name: ref.name, group: ref.apiGroup || undefined, kind: ref.resource }
  const { status } = new StatusError(404, `${resourceNameOf(ref)} ${quotedAsInGo(ref.name)} not found`, '', {
    details,
  })
  const reply = errorReply(status, accept, like.body.toString('latin1', 0, 2) === '{\n')
  return { ...reply, headers: { ...like.headers, ...reply.headers } }
}

/** Whether the rules keep the user out of the object's namespace: they may neither see it, nor make such objects in it. */
async function isOutsider(parts: JudgingParts, access: Access, ref: ObjectRef): Promise<boolean> {
  const { user, headers, request } = access.inputs
  const { namespace, name } = ref
  const create = { ...request, verb: 'create', subresource: '' }
  if (!namespace || [create, GET_NAMESPACE].some((action) => parts.rules.matching(action).length === 0)) return false
  if (await rulesAllow(parts, { user, headers }, create, ref)) return false
  if (await rulesAllow(parts, { user, headers }, GET_NAMESPACE, { name: namespace })) return false
  // Whoever had the object that has just gone may be waiting for that.
  const uid = parts.lifetimes.remover.lastUidOf(ref)
  return !uid || !(await access.allows([itemNamed(namespace, name, uid)]))[0]
}

/**
 * Gives the cluster's 404, with the headers and layout of its reply `like`. As under Kubernetes' own roles, a user
 * who has no part in the namespace is refused instead, whatever name they ask for.
 */
export async function answerAsAbsent(parts: JudgingParts, access: Access, ref: ObjectRef, like: Reply): Promise<Reply> {
  if (access.filters && (await isOutsider(parts, access, ref))) throw refusal('the user has no part in the namespace')
  return like.status === 404 ? like : notFound(ref, access.inputs.headers.Accept?.join(), like)
}
