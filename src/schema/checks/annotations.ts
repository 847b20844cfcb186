import { quote } from '../../model/errors.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { allDependenciesOf } from '../dependencies.js'
import { MOST_ANNOTATION_STEPS } from '../limits.js'
import type { Schema } from '../schema.js'
import { typeError } from '../source.js'

/** Under `use typechecking`, an annotation must list every type that can be a final subject of its permission. */
export function* checkAnnotations(schema: Schema): Work<void> {
  let steps = 0
  // A member that fits a list of types once fits it always, and a schema has few distinct lists.
  const walkedByList = new Map<string, Set<string>>()
  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      if (member.kind !== 'permission' || !member.annotation?.enforced) continue
      const listed = new Set(member.annotation.types.map((type) => type.text))
      const list = [...listed].sort().join(' ')
      const walked = walkedByList.get(list) ?? new Set<string>()
      walkedByList.set(list, walked)
      const { text, span } = member.name
      const details = { definition_name: definition.name, permission_name: text }
      for (const dependency of allDependenciesOf(schema, { definition, member }, walked)) {
        if (++steps > MOST_ANNOTATION_STEPS) {
          throw typeError(`checking type annotations takes more than ${MOST_ANNOTATION_STEPS} steps`, span, details)
        }
        if (steps % 256 === 0) yield
        if (dependency.kind !== 'subject' || listed.has(dependency.type)) continue
        const fault = `incomplete type annotation: subjects of type ${quote(dependency.type)} can have ${quote(text)} too`
        throw typeError(fault, span, details)
      }
    }
  }
}
