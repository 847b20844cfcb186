// Builds the reply for an object that is missing or hidden by a filter. The reply is the same in both cases, so a
// caller cannot learn from it whether the object exists.

import { placeholderItem } from '../formats/format.js'
import { errorReply } from '../formats/index.js'
import { groupResource, type ObjectRef } from '../request/target.js'
import { type Reply, StatusError, unauthorizedError } from '../status.js'
import type { Authorizer } from './authorizer.js'
import { type AuthorizationDeps, wouldAllow } from './would-allow.js'

const GET_NAMESPACE = { verb: 'get', apiGroup: '', apiVersion: 'v1', resource: 'namespaces', subresource: '' }

/** Quotes a name as Go's `%q` does in a cluster's messages: an unprintable character becomes its hex escape. */
function goQuote(name: string): string {
  return JSON.stringify(name).replace(/[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/gu, (character) => {
    const hex = (character.codePointAt(0) ?? 0).toString(16)
    return hex.length > 4 ? `\\U${hex.padStart(8, '0')}` : `\\u${hex.padStart(4, '0')}`
  })
}

function buildNotFound(ref: ObjectRef, accept: string | undefined, clusterReply: Reply): Reply {
  const details = { name: ref.name, group: ref.apiGroup || undefined, kind: ref.resource }
  const { status } = new StatusError(404, `${groupResource(ref)} ${goQuote(ref.name)} not found`, '', {
    details,
  })
  const reply = errorReply(status, accept, clusterReply.body.toString('latin1', 0, 2) === '{\n')
  return { ...reply, headers: { ...clusterReply.headers, ...reply.headers } }
}

/**
 * Whether the rules keep the user out of the object's namespace: they may neither get it nor create such objects in it.
 */
async function isLockedOutOfNamespace(
  deps: AuthorizationDeps,
  authorizer: Authorizer,
  ref: ObjectRef,
): Promise<boolean> {
  const { user, headers, request } = authorizer.inputs
  const { namespace, name } = ref
  const create = { ...request, verb: 'create', subresource: '' }
  if (!namespace || [create, GET_NAMESPACE].some((action) => deps.rules.matching(action).length === 0)) return false
  if (await wouldAllow(deps, { user, headers }, create, ref)) return false
  if (await wouldAllow(deps, { user, headers }, GET_NAMESPACE, { name: namespace })) return false
  // A user who had access to an object that was just deleted may be polling for its 404.
  const uid = deps.lifetimes.remover.recentlyRemovedUid(ref)
  return !uid || !(await authorizer.allowsEach([placeholderItem(namespace, name, uid)]))[0]
}

/**
 * Returns the 404 that the cluster would send, with the headers and indentation of `clusterReply`.
 *
 * As under Kubernetes' own RBAC, a user who has no access to the namespace is rejected instead, whichever name they ask
 * for.
 */
export async function notFoundReply(
  deps: AuthorizationDeps,
  authorizer: Authorizer,
  ref: ObjectRef,
  clusterReply: Reply,
): Promise<Reply> {
  if (authorizer.hasFilters && (await isLockedOutOfNamespace(deps, authorizer, ref)))
    throw unauthorizedError('the user has no part in the namespace')
  return clusterReply.status === 404
    ? clusterReply
    : buildNotFound(ref, authorizer.inputs.headers.Accept?.join(), clusterReply)
}
