// Judges a request that has not been made.
import type { Clove } from '../../../client/index.js'
import type { Cluster } from '../cluster.js'
import type { Lifetimes } from '../lifetime/object-lifetimes.js'
import { fetchObject } from '../cluster-reads.js'
import { objectPathOf } from '../request/target.js'
import { type Action, type Caller, inputsOf, type RuleSet } from '../rules/rule-set.js'
import { isRefusal } from '../status.js'
import { Access } from './authorizer.js'

export interface JudgingParts {
  readonly db: Clove
  readonly cluster: Cluster
  readonly rules: RuleSet
  readonly lifetimes: Lifetimes
}

/** Whether the rules would let the request through. What depends on its body, or on a name that it lacks, is a no. */
export async function rulesAllow(
  parts: JudgingParts,
  caller: Caller,
  action: Action,
  { namespace = '', name = '' }: { readonly namespace?: string; readonly name?: string },
): Promise<boolean> {
  const isNamespace = action.apiGroup === '' && action.resource === 'namespaces'
  const target = { ...action, name, namespace: isNamespace ? '' : namespace }
  try {
    const inputs = inputsOf(caller, target)
    const access = new Access(parts, parts.rules.applying(inputs), inputs)
    await access.require('checks')
    await access.require('postchecks')
    const isAboutObject = !['list', 'watch'].includes(action.verb) && (action.verb !== 'create' || action.subresource)
    if (!isAboutObject || !access.filters) return true
    if (!name) return false
    const { item } = await fetchObject(parts.cluster, objectPathOf(target))
    return item !== undefined && (await access.allowsObject(item))
  } catch (error) {
    if (isRefusal(error)) return false
    throw error
  }
}
