// Draws a policy as a Mermaid entity-relationship diagram, for `clove policy diagram`.

import type { ActionBinding, DeclaredPolicy } from './ast.js'
import { actionBindingsByType, hasCondition } from './generate-schema.js'

function actionLine(binding: ActionBinding): string {
  const related = binding.conditionSets
    .flat()
    .flatMap((each) => (each.kind === 'relationship' ? each.relation + (each.action ? `>${each.action}` : '') : []))
  const sources = [...(hasCondition(binding, 'rolebinding') ? ['self'] : []), ...related.sort()]
  return `\taction ${binding.action} "${sources.join(' | ')}"`
}

/** The diagram shows the policy as it was written, so its unions are not expanded. */
export function formatDiagram({ types, unions, actionBindings, rbac }: DeclaredPolicy): string {
  const byType = actionBindingsByType(actionBindings)
  const actionLines = (name: string): string[] => (byType.get(name) ?? []).map(actionLine).sort()
  const rbacLines = rbac && [
    `${rbac.binding.name} }o--o{ ${rbac.role.name} : role`,
    ...rbac.bindingSubjects.map(({ name }) => `${rbac.binding.name} }o--o{ ${name} : subject`),
  ]
  const typeLines = [...types.values()].flatMap(({ name, idPrefix, relations }) => [
    `${name} {`,
    `\tid_prefix ${idPrefix}`,
    ...actionLines(name),
    '}',
    ...relations.flatMap((relation) =>
      relation.targets.map((target) => `${name} }o--o{ ${target.name}: ${relation.name}`),
    ),
  ])
  const unionLines = [...unions.values()].flatMap(({ name, members }) => [
    `${name} {`,
    ...actionLines(name),
    '}',
    ...members.map((member) => `${name} ||--|| ${member.name}: alias`),
  ])
  return `erDiagram\n${[...(rbacLines ?? []), ...typeLines, ...unionLines].map((line) => `\t${line}\n`).join('')}`
}
