// The compiler stage that resolves names. Every type, member and caveat that a schema mentions must exist and be of the
// right kind. The exception is the right side of an arrow, which a subject type may lack.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { didYouMean } from '../../model/did-you-mean.js'
import { quote } from '../../model/errors.js'
import { type Definition, describeUnknownDefinition, describeUnknownMember, type Schema } from '../schema.js'
import { typeError } from '../source.js'
import { formatShape, shapeKey, shapeOfAllowed } from '../subject-shape.js'
import { leafTerms, type Member, type Name, type Permission, type Relation } from '../syntax/ast.js'

export function* checkReferences(schema: Schema): Coroutine<void> {
  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      if (member.kind === 'relation') checkRelation(schema, definition, member)
      else checkPermission(definition, member)
      yield
    }
    checkAliasCycles(definition)
  }
}

function resolveMember(definition: Definition, { text, span }: Name): Member {
  const member = definition.members.get(text)
  if (member) return member
  const hint = text === 'self' ? '; for the keyword, add `use self` at the top of the file' : ''
  throw typeError(describeUnknownMember(definition, text) + hint, span, {
    definition_name: definition.name,
    relation_name: text,
    relation_or_permission_name: text,
  })
}

function checkRelation(schema: Schema, definition: Definition, relation: Relation): void {
  const seen = new Set<string>()
  for (const allowed of relation.allowed) {
    const { type, caveat } = allowed
    const subject = schema.definitions.get(type.text)
    if (!subject) {
      throw typeError(describeUnknownDefinition(schema, type.text), type.span, { definition_name: type.text })
    }
    if (allowed.relation) resolveMember(subject, allowed.relation)
    if (caveat && !schema.caveats.has(caveat.text)) {
      const hint =
        caveat.text === 'expiration'
          ? '; for expiring relationships, add `use expiration` at the top of the file'
          : didYouMean(caveat.text, schema.caveats.keys())
      throw typeError(`caveat ${quote(caveat.text)} not found${hint}`, caveat.span, { caveat_name: caveat.text })
    }
    const shape = shapeOfAllowed(allowed)
    if (seen.has(shapeKey(shape))) {
      throw typeError(`relation ${quote(relation.name.text)} allows ${quote(formatShape(shape))} twice`, allowed.span, {
        definition_name: definition.name,
        relation_name: relation.name.text,
        allowed_relation: formatShape(shape),
      })
    }
    seen.add(shapeKey(shape))
  }
}

function checkPermission(definition: Definition, permission: Permission): void {
  for (const term of leafTerms(permission.expr)) {
    if (term.kind === 'ref') resolveMember(definition, term.name)
    if (term.kind === 'arrow' && resolveMember(definition, term.via).kind === 'permission') {
      throw typeError(
        `the left of an arrow must be a relation, but ${quote(term.via.text)} is a permission`,
        term.via.span,
        {
          definition_name: definition.name,
          permission_name: permission.name.text,
          relation_name: term.via.text,
          used_permission_name: term.via.text,
        },
      )
    }
  }
}

/** Rejects permissions that are only aliases of each other in a loop (`a = b`, `b = a`), since they define nothing. */
function checkAliasCycles(definition: Definition): void {
  const firstReachedFrom = new Map<Member, Member>()
  for (const start of definition.members.values()) {
    let member = start
    while (member.kind === 'permission' && member.expr.kind === 'ref' && !firstReachedFrom.has(member)) {
      firstReachedFrom.set(member, start)
      member = resolveMember(definition, member.expr.name)
      if (firstReachedFrom.get(member) !== start) continue
      throw typeError(`permission ${quote(member.name.text)} is only another name for itself`, member.name.span, {
        definition_name: definition.name,
        permission_name: member.name.text,
      })
    }
  }
}
