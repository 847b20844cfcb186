import { compileSchema } from '../../../schema/compile.js'
import { SchemaError } from '../../../schema/source.js'
import type { Field } from '../../../yaml/field.js'
import {
  type ActionBinding,
  BINDING_ACTIONS,
  type Condition,
  type ResourceType,
  relationOfAction,
  type Target,
  V1_ROLE,
} from './ast.js'
import type { Expanded } from './expand.js'

type Line = readonly [text: string, origin: Field]

export interface SchemaOptions {
  /** Goes ahead of each type's name. */
  readonly prefix: string
  readonly inheritAllActions: boolean
}

export const usesRoles = ({ sets }: ActionBinding, kind: Condition['kind']): boolean =>
  sets.some((set) => set.some((condition) => condition.kind === kind))

export function bindingsByType(bindings: readonly ActionBinding[]): Map<string, ActionBinding[]> {
  const byType = new Map<string, ActionBinding[]>()
  for (const binding of bindings) {
    if (!byType.has(binding.type)) byType.set(binding.type, [])
    byType.get(binding.type)?.push(binding)
  }
  return byType
}

/** A type with v2 bindings also gets the actions that guard them, unless it has bound those itself. */
export function impliedActions(bindings: readonly ActionBinding[]): string[] {
  if (!bindings.some((binding) => usesRoles(binding, 'rolebindingv2'))) return []
  return BINDING_ACTIONS.filter((action) => !bindings.some((binding) => binding.action === action))
}

function definitionOf(type: ResourceType, bindings: readonly ActionBinding[], options: SchemaOptions): Line[] {
  const { prefix, inheritAllActions } = options
  const inherited = (action: string): string[] => type.inheritsFrom.map(({ name }) => `${name}->${action}`)
  const targetText = ({ name, relation, wildcard }: Target): string =>
    `${prefix}${name}${wildcard ? ':*' : ''}${relation ? `#${relation}` : ''}`

  function termsOf(condition: Condition, action: string): string[] {
    if (condition.kind === 'relationship')
      return [condition.relation + (condition.action ? `->${condition.action}` : '')]
    if (condition.kind === 'rolebinding') return [relationOfAction(action)]
    const inherits = (type.inheritsAllActions ?? inheritAllActions) || BINDING_ACTIONS.includes(action)
    return [`grant->${action}`, ...(inherits ? inherited(action) : [])]
  }

  function expressionOf({ action, sets }: ActionBinding): string {
    const unions = sets.map((set) => [...new Set(set.flatMap((condition) => termsOf(condition, action)))])
    const textOf = (terms: string[]): string =>
      terms.length > 1 && sets.length > 1 ? `(${terms.join(' + ')})` : terms.join(' + ') || 'nil'
    return unions.map(textOf).join(' & ')
  }

  const members: Line[] = [
    ...type.relations.map(
      ({ name, targets, at }): Line => [`relation ${name}: ${[...new Set(targets.map(targetText))].join(' | ')}`, at],
    ),
    ...bindings
      .filter((binding) => usesRoles(binding, 'rolebinding'))
      .map(({ action, at }): Line => [`relation ${relationOfAction(action)}: ${prefix}${V1_ROLE}#subject`, at]),
    ...bindings.map((binding): Line => [`permission ${binding.action} = ${expressionOf(binding)}`, binding.at]),
    ...impliedActions(bindings).map(
      (action): Line => [`permission ${action} = ${[`grant->${action}`, ...inherited(action)].join(' + ')}`, type.at],
    ),
  ]
  return [
    [`definition ${prefix}${type.name} {`, type.at],
    ...members.map(([text, at]): Line => [`    ${text}`, at]),
    ['}', type.at],
  ]
}

/** The schema, which has been compiled. A fault that only that shows is given the policy's line. */
export function schemaOf(policy: Expanded, options: SchemaOptions): string {
  const byType = bindingsByType(policy.bindings)
  const lines = [...policy.types.values()]
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap((type) => definitionOf(type, byType.get(type.name) ?? [], options))
  const text = lines.map(([line]) => `${line}\n`).join('')
  try {
    compileSchema(text)
  } catch (error) {
    if (!(error instanceof SchemaError)) throw error
    throw lines[error.position.line - 1][1].error(`the schema that this gives is not valid: ${error.fault}`)
  }
  return text
}
