// Finds the rules that apply to a request, and builds the inputs that they read.

import { CloveError } from '../../../model/errors.js'
import { isJsonObject } from '../../../model/json.js'
import { type Body, bodyText, getMetadata, resolveObjectName } from '../request/body.js'
import { formatMatchKey, parseMatchKey, type RequestTarget } from '../request/target.js'
import { unauthorizedError } from '../status.js'
import { nameInputs, type RuleInputs, type User } from './inputs.js'
import type { Rule } from './rule-file.js'

export type Action = ReturnType<typeof parseMatchKey>

export interface Caller {
  readonly user: User
  readonly headers: RuleInputs['headers']
}

export const NO_BODY: Body = { bytes: Buffer.alloc(0), form: 'none' }

export function buildInputs(caller: Caller, target: Omit<RequestTarget, 'path' | 'query'>, body = NO_BODY): RuleInputs {
  const { verb, apiGroup, apiVersion, resource, subresource, name } = target
  const hasObjectBody = !verb.startsWith('delete') && body.form !== 'none' && body.form !== 'opaque'
  const object = hasObjectBody && isJsonObject(body.value) ? body.value : undefined
  // Kubernetes counts a request for a namespace as one inside that namespace.
  const namespace =
    apiGroup === '' && resource === 'namespaces' && verb !== 'list' && verb !== 'watch' ? name : target.namespace
  const names = nameInputs(target.namespace, resolveObjectName(target, object))
  return {
    name: names.name,
    namespace: names.namespace,
    namespacedName: names.namespacedName,
    resourceId: names.resourceId,
    user: caller.user,
    headers: caller.headers,
    request: { verb, apiGroup, apiVersion, resource, subresource, name, namespace },
    object,
    metadata: getMetadata(object),
    body: hasObjectBody ? bodyText(body) : undefined,
  }
}

/** The rules, indexed by the verb and resource that they match. */
export class RuleSet {
  private readonly rulesByMatchKey = new Map<string, Rule[]>()

  constructor(rules: readonly Rule[]) {
    for (const rule of rules)
      for (const match of new Set(rule.matches))
        this.rulesByMatchKey.set(match, [...(this.rulesByMatchKey.get(match) ?? []), rule])
  }

  /** Every verb and resource that some rule matches. */
  get actions(): Action[] {
    return [...this.rulesByMatchKey.keys()].map(parseMatchKey)
  }

  /** Returns the rules that match, without evaluating their `if` conditions. */
  matching(action: Action): readonly Rule[] {
    return this.rulesByMatchKey.get(formatMatchKey(action)) ?? []
  }

  /**
   * Returns the matching rules whose `if` conditions hold. Throws a 401 if there are none, or if one cannot be
   * evaluated.
   */
  applicable(inputs: RuleInputs): Rule[] {
    try {
      const rules = this.matching(inputs.request).filter((rule) => rule.conditions.every(({ holds }) => holds(inputs)))
      if (rules.length === 0) throw unauthorizedError('no rule matches and has an `if` that holds')
      return rules
    } catch (error) {
      throw error instanceof CloveError ? unauthorizedError(error.message) : error
    }
  }
}
