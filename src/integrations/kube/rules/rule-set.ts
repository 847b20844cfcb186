// Finds the rules that apply to a request, and makes the inputs that they read.
import { CloveError } from '../../../model/errors.js'
import { isJsonObject } from '../../../model/json.js'
import { type Body, bodyTextOf, metadataOf, nameOf } from '../request/body.js'
import { matchOf, parseMatch, type Target } from '../request/target.js'
import { refusal } from '../status.js'
import { type Inputs, namesOf, type User } from './inputs.js'
import type { Rule } from './rule-file.js'

export type Action = ReturnType<typeof parseMatch>

export interface Caller {
  readonly user: User
  readonly headers: Inputs['headers']
}

export const NO_BODY: Body = { bytes: Buffer.alloc(0), form: 'none' }

export function inputsOf(caller: Caller, target: Omit<Target, 'path' | 'query'>, body = NO_BODY): Inputs {
  const { verb, apiGroup, apiVersion, resource, subresource, name } = target
  const carries = !verb.startsWith('delete') && body.form !== 'none' && body.form !== 'opaque'
  const object = carries && isJsonObject(body.value) ? body.value : undefined
  // Kubernetes counts a request for a namespace as one inside that namespace.
  const namespace =
    apiGroup === '' && resource === 'namespaces' && verb !== 'list' && verb !== 'watch' ? name : target.namespace
  const names = namesOf(target.namespace, nameOf(target, object))
  return {
    name: names.name,
    namespace: names.namespace,
    namespacedName: names.namespacedName,
    resourceId: names.resourceId,
    user: caller.user,
    headers: caller.headers,
    request: { verb, apiGroup, apiVersion, resource, subresource, name, namespace },
    object,
    metadata: metadataOf(object),
    body: carries ? bodyTextOf(body) : undefined,
  }
}

export class RuleSet {
  private readonly rulesOfMatch = new Map<string, Rule[]>()

  constructor(rules: readonly Rule[]) {
    for (const rule of rules)
      for (const match of new Set(rule.matches))
        this.rulesOfMatch.set(match, [...(this.rulesOfMatch.get(match) ?? []), rule])
  }

  /** Every verb and resource that some rule matches. */
  get actions(): Action[] {
    return [...this.rulesOfMatch.keys()].map(parseMatch)
  }

  /** Whatever their `if` says. */
  matching(action: Action): readonly Rule[] {
    return this.rulesOfMatch.get(matchOf(action)) ?? []
  }

  /** The matching rules whose `if` holds. Refuses the request if there is none. */
  applying(inputs: Inputs): Rule[] {
    try {
      const rules = this.matching(inputs.request).filter((rule) => rule.conditions.every(({ holds }) => holds(inputs)))
      if (rules.length === 0) throw refusal('no rule matches and has an `if` that holds')
      return rules
    } catch (error) {
      throw error instanceof CloveError ? refusal(error.message) : error
    }
  }
}
