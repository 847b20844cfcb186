// The compiler stage that restricts wildcards (`user:*`). A relation that can hold a wildcard may not be the left side
// of an arrow, or a subject set in another definition.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { quote } from '../../model/errors.js'
import type { Schema } from '../schema.js'
import { typeError } from '../source.js'
import { leafTerms } from '../syntax/ast.js'

interface WildcardOrigin {
  readonly type: string
  /** The `definition#relation` that lists the wildcard among its own allowed types. */
  readonly relation: string
}

export function* checkWildcards(schema: Schema): Coroutine<void> {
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
      for (const term of leafTerms(member.expr)) {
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

/** Maps each relation that can hold a wildcard, directly or through subject sets, to where that wildcard comes from. */
function wildcardOrigins(schema: Schema): Map<string, WildcardOrigin> {
  const origins = new Map<string, WildcardOrigin>()
  const includedBy = new Map<string, string[]>()
  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      if (member.kind !== 'relation') continue
      const name = `${definition.name}#${member.name.text}`
      for (const { type, relation, wildcard } of member.allowed) {
        if (wildcard) origins.set(name, { type: type.text, relation: name })
        if (!relation) continue
        const subjectSet = `${type.text}#${relation.text}`
        const existing = includedBy.get(subjectSet)
        if (existing) existing.push(name)
        else includedBy.set(subjectSet, [name])
      }
    }
  }
  // A Map's iterator also visits entries that are added during the loop, so this reaches any depth.
  for (const [name, origin] of origins) {
    for (const includer of includedBy.get(name) ?? []) if (!origins.has(includer)) origins.set(includer, origin)
  }
  return origins
}
