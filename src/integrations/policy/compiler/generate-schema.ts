// The compiler's last pass, which turns an expanded policy into schema text. Each resource type becomes a definition,
// and each action binding a permission.

import { compileSchema } from '../../../schema/compile.js'
import { SchemaError } from '../../../schema/source.js'
import type { YamlField } from '../../../yaml/field.js'
import {
  type ActionBinding,
  actionRelationName,
  type Condition,
  type ResourceType,
  ROLE_BINDING_ACTIONS,
  type Target,
  V1_ROLE,
} from './ast.js'
import type { ExpandedPolicy } from './expand.js'

/** A line of the schema, with the place in the policy that produced it. */
type Line = readonly [text: string, origin: YamlField]

export interface SchemaOptions {
  /** The text to put before each type's name. */
  readonly prefix: string
  readonly inheritAllActions: boolean
}

export const hasCondition = ({ conditionSets }: ActionBinding, kind: Condition['kind']): boolean =>
  conditionSets.some((set) => set.some((condition) => condition.kind === kind))

export function actionBindingsByType(bindings: readonly ActionBinding[]): Map<string, ActionBinding[]> {
  const byType = new Map<string, ActionBinding[]>()
  for (const binding of bindings) {
    if (!byType.has(binding.type)) byType.set(binding.type, [])
    byType.get(binding.type)?.push(binding)
  }
  return byType
}

/**
 * Returns the actions that a type gets without declaring them, given its action bindings. A type that uses
 * `rolebindingv2` gets each `iam_rolebinding_*` action that it has not bound itself.
 */
export function impliedActions(bindings: readonly ActionBinding[]): string[] {
  if (!bindings.some((binding) => hasCondition(binding, 'rolebindingv2'))) return []
  return ROLE_BINDING_ACTIONS.filter((action) => !bindings.some((binding) => binding.action === action))
}

function definitionLines(type: ResourceType, bindings: readonly ActionBinding[], options: SchemaOptions): Line[] {
  const { prefix, inheritAllActions } = options
  const inherited = (action: string): string[] => type.inheritsFrom.map(({ name }) => `${name}->${action}`)
  const formatTarget = ({ name, relation, wildcard }: Target): string =>
    `${prefix}${name}${wildcard ? ':*' : ''}${relation ? `#${relation}` : ''}`

  function conditionTerms(condition: Condition, action: string): string[] {
    if (condition.kind === 'relationship')
      return [condition.relation + (condition.action ? `->${condition.action}` : '')]
    if (condition.kind === 'rolebinding') return [actionRelationName(action)]
    const inherits = (type.inheritsAllActions ?? inheritAllActions) || ROLE_BINDING_ACTIONS.includes(action)
    return [`grant->${action}`, ...(inherits ? inherited(action) : [])]
  }

  function formatPermission({ action, conditionSets }: ActionBinding): string {
    const unions = conditionSets.map((set) => [
      ...new Set(set.flatMap((condition) => conditionTerms(condition, action))),
    ])
    const formatUnion = (terms: string[]): string =>
      terms.length > 1 && conditionSets.length > 1 ? `(${terms.join(' + ')})` : terms.join(' + ') || 'nil'
    return unions.map(formatUnion).join(' & ')
  }

  const members: Line[] = [
    ...type.relations.map(
      ({ name, targets, at }): Line => [`relation ${name}: ${[...new Set(targets.map(formatTarget))].join(' | ')}`, at],
    ),
    ...bindings
      .filter((binding) => hasCondition(binding, 'rolebinding'))
      .map(({ action, at }): Line => [`relation ${actionRelationName(action)}: ${prefix}${V1_ROLE}#subject`, at]),
    ...bindings.map((binding): Line => [`permission ${binding.action} = ${formatPermission(binding)}`, binding.at]),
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

/**
 * Returns the schema, after checking that it compiles. If it does not, the error points to the line of the policy that
 * produced the bad line.
 */
export function generateSchema(policy: ExpandedPolicy, options: SchemaOptions): string {
  const byType = actionBindingsByType(policy.actionBindings)
  const lines = [...policy.types.values()]
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap((type) => definitionLines(type, byType.get(type.name) ?? [], options))
  const text = lines.map(([line]) => `${line}\n`).join('')
  try {
    compileSchema(text)
  } catch (error) {
    if (!(error instanceof SchemaError)) throw error
    throw lines[error.position.line - 1][1].error(`the schema that this gives is not valid: ${error.fault}`)
  }
  return text
}
