import type { ActionBinding, Declared } from './ast.js'
import { bindingsByType, usesRoles } from './generate-schema.js'

function actionLine(binding: ActionBinding): string {
  const related = binding.sets
    .flat()
    .flatMap((each) => (each.kind === 'relationship' ? each.relation + (each.action ? `>${each.action}` : '') : []))
  const sources = [...(usesRoles(binding, 'rolebinding') ? ['self'] : []), ...related.sort()]
  return `\taction ${binding.action} "${sources.join(' | ')}"`
}

/** A Mermaid diagram of the policy as it was written, unions included. */
export function diagramOf({ types, unions, bindings, rbac }: Declared): string {
  const byType = bindingsByType(bindings)
  const actionsOf = (name: string): string[] => (byType.get(name) ?? []).map(actionLine).sort()
  const ofRbac = rbac && [
    `${rbac.binding.name} }o--o{ ${rbac.role.name} : role`,
    ...rbac.bindingSubjects.map(({ name }) => `${rbac.binding.name} }o--o{ ${name} : subject`),
  ]
  const ofTypes = [...types.values()].flatMap(({ name, idPrefix, relations }) => [
    `${name} {`,
    `\tid_prefix ${idPrefix}`,
    ...actionsOf(name),
    '}',
    ...relations.flatMap((relation) =>
      relation.targets.map((target) => `${name} }o--o{ ${target.name}: ${relation.name}`),
    ),
  ])
  const ofUnions = [...unions.values()].flatMap(({ name, members }) => [
    `${name} {`,
    ...actionsOf(name),
    '}',
    ...members.map((member) => `${name} ||--|| ${member.name}: alias`),
  ])
  return `erDiagram\n${[...(ofRbac ?? []), ...ofTypes, ...ofUnions].map((line) => `\t${line}\n`).join('')}`
}
