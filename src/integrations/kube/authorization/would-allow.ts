// Authorizes a hypothetical request. This serves `kubectl auth can-i`, and the choice between 401 and 404 for a hidden
// object.

import type { Clove } from '../../../client/index.js'
import type { Cluster } from '../cluster.js'
import { fetchObject } from '../cluster-reads.js'
import type { ObjectLifetimes } from '../lifetime/object-lifetimes.js'
import { buildObjectPath } from '../request/target.js'
import { type Action, buildInputs, type Caller, type RuleSet } from '../rules/rule-set.js'
import { isUnauthorized } from '../status.js'
import { Authorizer } from './authorizer.js'

export interface AuthorizationDeps {
  readonly db: Clove
  readonly cluster: Cluster
  readonly rules: RuleSet
  readonly lifetimes: ObjectLifetimes
}

/**
 * Returns whether the rules would allow the request. It is false if that depends on a body, or on a name that is not
 * given.
 */
export async function wouldAllow(
  deps: AuthorizationDeps,
  caller: Caller,
  action: Action,
  { namespace = '', name = '' }: { readonly namespace?: string; readonly name?: string },
): Promise<boolean> {
  const isNamespace = action.apiGroup === '' && action.resource === 'namespaces'
  const target = { ...action, name, namespace: isNamespace ? '' : namespace }
  try {
    const inputs = buildInputs(caller, target)
    const authorizer = new Authorizer(deps, deps.rules.applicable(inputs), inputs)
    await authorizer.requireAll('checks')
    await authorizer.requireAll('postchecks')
    const isAboutObject = !['list', 'watch'].includes(action.verb) && (action.verb !== 'create' || action.subresource)
    if (!isAboutObject || !authorizer.hasFilters) return true
    if (!name) return false
    const { item } = await fetchObject(deps.cluster, buildObjectPath(target))
    return item !== undefined && (await authorizer.allowsObject(item))
  } catch (error) {
    if (isUnauthorized(error)) return false
    throw error
  }
}
