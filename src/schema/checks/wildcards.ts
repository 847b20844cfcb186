import { quote } from '../../model/errors.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import type { Schema } from '../schema.js'
import { typeError } from '../source.js'
import { termsOf } from '../syntax/ast.js'

interface WildcardOrigin {
  readonly type: string
  /** `definition#relation` of the relation that allows the wildcard itself. */
  readonly relation: string
}

/** Refuses a relation that can hold a wildcard as the left of an arrow, or as a subject set of another definition. */
export function* checkWildcards(schema: Schema): Work<void> {
  const origins = wildcardOrigins(schema)
  const explain = ({ type, relation }: WildcardOrigin): string =>
    `it includes the wildcard ${quote(`${type}:*`)} through ${quote(relation)}`

  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      yield
      if (member.kind === 'relation') {
        for (const { type, relation, span } of member.allowed) {
          const subjectSet = `${type.text}#${relation?.text ?? ''}`
          const origin = type.text === definition.name ? undefined : origins.get(subjectSet)
          if (!origin) continue
          throw typeError(`${quote(subjectSet)} cannot be a subject set: ${explain(origin)}`, span, {
            definition_name: definition.name,
            relation_name: member.name.text,
          })
        }
        continue
      }
      for (const term of termsOf(member.expr)) {
        const origin = term.kind === 'arrow' && origins.get(`${definition.name}#${term.via.text}`)
        if (!origin) continue
        throw typeError(`${quote(term.via.text)} cannot be the left of an arrow: ${explain(origin)}`, term.via.span, {
          definition_name: definition.name,
          permission_name: member.name.text,
          relation_name: term.via.text,
          accessed_relation_name: term.via.text,
        })
      }
    }
  }
}

/** For each relation that allows a wildcard, directly or through subject sets, where the wildcard comes from. */
function wildcardOrigins(schema: Schema): Map<string, WildcardOrigin> {
  const origins = new Map<string, WildcardOrigin>()
  const includers = new Map<string, string[]>()
  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      if (member.kind !== 'relation') continue
      const name = `${definition.name}#${member.name.text}`
      for (const { type, relation, wildcard } of member.allowed) {
        if (wildcard) origins.set(name, { type: type.text, relation: name })
        if (!relation) continue
        const subjectSet = `${type.text}#${relation.text}`
        const known = includers.get(subjectSet)
        if (known) known.push(name)
        else includers.set(subjectSet, [name])
      }
    }
  }
  // A Map's iterator also visits what is added on the way.
  for (const [name, origin] of origins) {
    for (const includer of includers.get(name) ?? []) if (!origins.has(includer)) origins.set(includer, origin)
  }
  return origins
}
