// Converts schema definitions, caveats and differences to the API's `Reflection…` messages.

import type { v1 } from '@authzed/authzed-node'
import { formatParameterType, type ParameterType } from '../../caveat/parameter-type.js'
import { unreachable } from '../../model/errors.js'
import type { MemberRef } from '../../schema/dependencies.js'
import type { Difference } from '../../schema/diff.js'
import { formatComments } from '../../schema/print/format.js'
import type { CaveatDefinition, Definition } from '../../schema/schema.js'
import type { AllowedType, Member } from '../../schema/syntax/ast.js'
import type { Encodable } from '../codec.js'

function toTypeReference({ type, relation, wildcard, caveat }: AllowedType): Encodable<v1.ReflectionTypeReference> {
  return {
    subjectDefinitionName: type.text,
    optionalCaveatName: caveat?.text,
    ...(wildcard
      ? { isPublicWildcard: true }
      : relation
        ? { optionalRelationName: relation.text }
        : { isTerminalSubject: true }),
  }
}

/** Converts a relation or a permission. A permission's message has the same fields, without the subject types. */
function toMember(definition: Definition, member: Member): Encodable<v1.ReflectionRelation> {
  return {
    name: member.name.text,
    comment: formatComments(member.comments),
    parentDefinitionName: definition.name,
    subjectTypes: member.kind === 'relation' ? member.allowed.map(toTypeReference) : undefined,
  }
}

export function toDefinition(
  definition: Definition,
  members: readonly Member[] = [...definition.members.values()],
): Encodable<v1.ReflectionDefinition> {
  const ofKind = (kind: Member['kind']): Encodable<v1.ReflectionRelation>[] =>
    members.filter((member) => member.kind === kind).map((member) => toMember(definition, member))
  return {
    name: definition.name,
    comment: formatComments(definition.comments),
    relations: ofKind('relation'),
    permissions: ofKind('permission'),
  }
}

function toParameter(caveat: string, name: string, type: ParameterType): Encodable<v1.ReflectionCaveatParameter> {
  return { name, type: formatParameterType(type), parentCaveatName: caveat }
}

export function toCaveat({ name, comments, caveat }: CaveatDefinition): Encodable<v1.ReflectionCaveat> {
  const parameters = [...caveat.parameters].sort(([a], [b]) => (a < b ? -1 : 1))
  return {
    name,
    comment: formatComments(comments),
    parameters: parameters.map(([key, type]) => toParameter(name, key, type)),
    expression: caveat.expression,
  }
}

export function toReference({ definition, member }: MemberRef): Encodable<v1.ReflectionRelationReference> {
  return { definitionName: definition.name, relationName: member.name.text, isPermission: member.kind === 'permission' }
}

const EDIT_SUFFIXES = {
  added: 'Added',
  removed: 'Removed',
  comment: 'DocCommentChanged',
  expression: 'ExprChanged',
} as const

export function toDiff(difference: Difference): Encodable<v1.ReflectionSchemaDiff> {
  switch (difference.of) {
    case 'definition':
      return { [`definition${EDIT_SUFFIXES[difference.edit]}`]: toDefinition(difference.definition) }
    case 'member': {
      const { definition, member, edit } = difference
      return { [`${member.kind}${EDIT_SUFFIXES[edit]}`]: toMember(definition, member) }
    }
    case 'subject type': {
      const { definition, member, allowed, edit } = difference
      const change = { relation: toMember(definition, member), changedSubjectType: toTypeReference(allowed) }
      return { [`relationSubjectType${EDIT_SUFFIXES[edit]}`]: change }
    }
    case 'caveat':
      return { [`caveat${EDIT_SUFFIXES[difference.edit]}`]: toCaveat(difference.caveat) }
    case 'parameter': {
      const { caveat, name, type, previousType = type, edit } = difference
      const parameter = toParameter(caveat.name, name, type)
      if (edit !== 'type') return { [`caveatParameter${EDIT_SUFFIXES[edit]}`]: parameter }
      return { caveatParameterTypeChanged: { parameter, previousType: formatParameterType(previousType) } }
    }
    default:
      return unreachable(difference)
  }
}
