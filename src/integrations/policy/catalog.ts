// Translates between the API's ids, such as `ten-root`, and the database's objects, such as
// `infratographer/tenant:ten-root`. The roles API and the worker both validate their input through it.

import { randomBytes } from 'node:crypto'
import { isValidName, OBJECT_ID } from '../../model/names.js'
import type { Target } from './compiler/ast.js'
import type { Policy } from './compiler/build.js'
import { actionBindingsByType, hasCondition, impliedActions } from './compiler/generate-schema.js'
import { quoteValue, RequestError } from './request-error.js'

/** An object that an id names. `type` is its type in the policy, and `ref` its `namespace/type:id` in the database. */
export interface Entity {
  readonly id: string
  readonly type: string
  readonly ref: string
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i
const NEW_ID_CHARACTERS = 21

/** Returns the id in `type:id` or `type:id#relation`. */
export const idFromRef = (ref: string): string => ref.slice(ref.indexOf(':') + 1).split('#')[0]

/**
 * An index of a compiled policy: which type each id prefix stands for, and which actions each type has. It never reads
 * the database.
 */
export class Catalog {
  private readonly typeByPrefix = new Map<string, string>()
  /** For each type, its actions, and whether a v1 role can grant each. */
  private readonly actionsByType = new Map<string, Map<string, boolean>>()

  constructor(readonly policy: Policy) {
    const byType = actionBindingsByType(policy.actionBindings)
    for (const { name, idPrefix } of policy.types.values()) {
      const bindings = byType.get(name) ?? []
      const actions = new Map(bindings.map((binding) => [binding.action, hasCondition(binding, 'rolebinding')]))
      for (const action of impliedActions(bindings)) actions.set(action, false)
      this.typeByPrefix.set(idPrefix.toLowerCase(), name)
      this.actionsByType.set(name, actions)
    }
  }

  /** Returns a type's name in the schema, which starts with the namespace. */
  qualifiedType(type: string): string {
    return this.policy.prefix + type
  }

  /** Returns the entity for an id from a request, or throws a 400 if the id is malformed or its prefix is unknown. */
  parseId(id: unknown): Entity {
    const prefix =
      typeof id === 'string' && isValidName(OBJECT_ID, id) && !UUID.test(id) && /^([a-z0-9]{3,})-./.exec(id)?.[1]
    if (!prefix) throw new RequestError(400, `invalid id: ${quoteValue(id)} is not of the form prefix-rest`)
    const type = this.typeByPrefix.get(prefix)
    if (!type) throw new RequestError(400, `invalid namespace: no type has the prefix ${quoteValue(prefix)}`)
    return this.toEntity(type, id)
  }

  toEntity(type: string, id: string): Entity {
    return { id, type, ref: `${this.qualifiedType(type)}:${id}` }
  }

  /** Returns the entity for a relationship's resource or subject, or undefined if its type is not in the policy. */
  parseRef(ref: string): Entity | undefined {
    const type = ref.slice(this.policy.prefix.length, ref.indexOf(':'))
    return ref.startsWith(this.policy.prefix) && this.policy.types.has(type)
      ? this.toEntity(type, idFromRef(ref))
      : undefined
  }

  /** Returns an entity with a new random id. */
  newEntity(type: string): Entity {
    const rest = randomBytes(NEW_ID_CHARACTERS).toString('base64url').slice(0, NEW_ID_CHARACTERS)
    return this.toEntity(type, `${this.policy.types.get(type)?.idPrefix.toLowerCase()}-${rest}`)
  }

  /**
   * Throws a 400 unless the resource's type has the action. With `inV1Role`, a v1 role must be able to grant it there.
   */
  requireAction(resource: Entity, action: unknown, inV1Role = false): void {
    const isGrantable = this.actionsByType.get(resource.type)?.get(action as string)
    if (isGrantable || (isGrantable === false && !inV1Role)) return
    throw new RequestError(400, `invalid action ${quoteValue(action)} for resource ${quoteValue(resource.id)}`)
  }

  relationTargets(type: string, relation: string): readonly Target[] {
    return this.policy.types.get(type)?.relations.find(({ name }) => name === relation)?.targets ?? []
  }

  /**
   * Returns the entity as the subject of a relation with these targets: the object itself if that is allowed, or else a
   * subject set. Returns undefined if neither is allowed.
   */
  toSubject(targets: readonly Target[], { type, ref }: Entity): string | undefined {
    const matching = targets.filter(({ name, wildcard }) => name === type && !wildcard)
    if (matching.length === 0) return undefined
    return matching.some(({ relation }) => !relation) ? ref : `${ref}#${matching[0].relation}`
  }
}
