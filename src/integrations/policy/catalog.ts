import { randomBytes } from 'node:crypto'
import { follows, OBJECT_ID } from '../../model/names.js'
import type { Policy } from './compiler/build.js'
import type { Target } from './compiler/ast.js'
import { bindingsByType, impliedActions, usesRoles } from './compiler/generate-schema.js'

/** A request that is refused, with the HTTP status that says why. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
    /** Sent in place of `{ message }`. */
    readonly body?: unknown,
  ) {
    super(message)
  }
}

/** What a prefixed id names. `type` is the policy's name, and `ref` the database's `namespace/type:id`. */
export interface Entity {
  readonly id: string
  readonly type: string
  readonly ref: string
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i
const NEW_ID_CHARACTERS = 21

export const textOrEmpty = (value: unknown): string => (typeof value === 'string' ? value : '')
export const shown = (text: unknown): string => `'${textOrEmpty(text).slice(0, 200)}'`
export const idIn = (ref: string): string => ref.slice(ref.indexOf(':') + 1).split('#')[0]

/** What a policy says about ids, types and actions. */
export class Catalog {
  private readonly typeOfPrefix = new Map<string, string>()
  /** For each type, its actions, and whether a v1 role can grant each. */
  private readonly actionsOfType = new Map<string, Map<string, boolean>>()

  constructor(readonly policy: Policy) {
    const byType = bindingsByType(policy.bindings)
    for (const { name, idPrefix } of policy.types.values()) {
      const bindings = byType.get(name) ?? []
      const actions = new Map(bindings.map((binding) => [binding.action, usesRoles(binding, 'rolebinding')]))
      for (const action of impliedActions(bindings)) actions.set(action, false)
      this.typeOfPrefix.set(idPrefix.toLowerCase(), name)
      this.actionsOfType.set(name, actions)
    }
  }

  /** The name that the database has for a type. */
  stored(type: string): string {
    return this.policy.prefix + type
  }

  entity(id: unknown): Entity {
    const prefix =
      typeof id === 'string' && follows(OBJECT_ID, id) && !UUID.test(id) && /^([a-z0-9]{3,})-./.exec(id)?.[1]
    if (!prefix) throw new Refusal(400, `invalid id: ${shown(id)} is not of the form prefix-rest`)
    const type = this.typeOfPrefix.get(prefix)
    if (!type) throw new Refusal(400, `invalid namespace: no type has the prefix ${shown(prefix)}`)
    return this.entityOf(type, id)
  }

  entityOf(type: string, id: string): Entity {
    return { id, type, ref: `${this.stored(type)}:${id}` }
  }

  /** The entity in a relationship, or undefined if its type is not the policy's. */
  entityAt(ref: string): Entity | undefined {
    const type = ref.slice(this.policy.prefix.length, ref.indexOf(':'))
    return ref.startsWith(this.policy.prefix) && this.policy.types.has(type)
      ? this.entityOf(type, idIn(ref))
      : undefined
  }

  newEntity(type: string): Entity {
    const rest = randomBytes(NEW_ID_CHARACTERS).toString('base64url').slice(0, NEW_ID_CHARACTERS)
    return this.entityOf(type, `${this.policy.types.get(type)?.idPrefix.toLowerCase()}-${rest}`)
  }

  /** With `inV1Role`, the action must also be one that a v1 role can grant there. */
  requireAction(resource: Entity, action: unknown, inV1Role = false): void {
    const grantable = this.actionsOfType.get(resource.type)?.get(action as string)
    if (grantable || (grantable === false && !inV1Role)) return
    throw new Refusal(400, `invalid action ${shown(action)} for resource ${shown(resource.id)}`)
  }

  targetsOf(type: string, relation: string): readonly Target[] {
    return this.policy.types.get(type)?.relations.find(({ name }) => name === relation)?.targets ?? []
  }

  /** How an entity is written as one of these targets: itself if it can be, or else as a set. */
  subjectAmong(targets: readonly Target[], { type, ref }: Entity): string | undefined {
    const fitting = targets.filter(({ name, wildcard }) => name === type && !wildcard)
    if (fitting.length === 0) return undefined
    return fitting.some(({ relation }) => !relation) ? ref : `${ref}#${fitting[0].relation}`
  }
}
