// The compiler stage that checks type annotations, such as `permission run: user | robot = …`.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { quote } from '../../model/errors.js'
import { transitiveDependencies } from '../dependencies.js'
import { MAX_ANNOTATION_STEPS } from '../limits.js'
import type { Schema } from '../schema.js'
import { typeError } from '../source.js'

/**
 * Throws unless each annotation lists every type that can be a subject of its permission, once subject sets are
 * expanded. Only annotations in a file with `use typechecking` are checked.
 */
export function* checkAnnotations(schema: Schema): Coroutine<void> {
  let steps = 0
  // A member that has passed against a list of types will pass against that list again, and a schema has few distinct
  // lists. So permissions with the same annotation share one set of visited members.
  const visitedByAnnotation = new Map<string, Set<string>>()
  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      if (member.kind !== 'permission' || !member.annotation?.enforced) continue
      const annotatedTypes = new Set(member.annotation.types.map((type) => type.text))
      const annotationKey = [...annotatedTypes].sort().join(' ')
      const visited = visitedByAnnotation.get(annotationKey) ?? new Set<string>()
      visitedByAnnotation.set(annotationKey, visited)
      const { text, span } = member.name
      const details = { definition_name: definition.name, permission_name: text }
      for (const dependency of transitiveDependencies(schema, { definition, member }, visited)) {
        if (++steps > MAX_ANNOTATION_STEPS) {
          throw typeError(`checking type annotations takes more than ${MAX_ANNOTATION_STEPS} steps`, span, details)
        }
        if (steps % 256 === 0) yield
        if (dependency.kind !== 'subject' || annotatedTypes.has(dependency.type)) continue
        const problem = `incomplete type annotation: subjects of type ${quote(dependency.type)} can have ${quote(text)} too`
        throw typeError(problem, span, details)
      }
    }
  }
}
