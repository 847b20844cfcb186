// Decides whether a new schema may replace the old one, given the stored data. Every stored relationship must still be
// valid under the new schema.
//
// This module does no I/O. Its caller, src/engine/write/write-schema.ts, first calls `checkCaveatChanges`. It then
// reads the relationships that match `affectedRelationshipFilters`, and passes each one that has not expired to
// `checkStoredRelationship`.

import { formatParameterType } from '../../caveat/parameter-type.js'
import { CloveError, type ErrorDetails, quote } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { Schema } from '../schema.js'
import { formatShape, shapeOfAllowed, shapeOfRelationship } from '../subject-shape.js'
import { allowsShape } from './relationships.js'

/**
 * Rejects removing a caveat parameter or changing its type, since either could alter the meaning of stored contexts.
 */
export function checkCaveatChanges(before: Schema, after: Schema): void {
  for (const { name, caveat } of before.caveats.values()) {
    const parameters = after.caveats.get(name)?.caveat.parameters
    if (!parameters) continue
    for (const [parameter, type] of caveat.parameters) {
      const next = parameters.get(parameter)
      if (next && formatParameterType(next) === formatParameterType(type)) continue
      const change = next ? 'change the type of' : 'remove'
      throw new CloveError('schema_in_use', `cannot ${change} parameter ${quote(parameter)} of caveat ${quote(name)}`, {
        operation: next ? 'change_parameter_type' : 'remove_parameter',
        caveat_name: name,
        parameter_name: parameter,
      })
    }
  }
}

/** Returns filters that together match every relationship that is valid under `before` and may not be under `after`. */
export function affectedRelationshipFilters(before: Schema, after: Schema): Filter[] {
  return [...before.definitions.values()].flatMap(({ name: resourceType, members }): Filter[] => {
    const narrowed = [...members.values()].flatMap((member): Filter[] => {
      if (member.kind !== 'relation') return []
      const relation = member.name.text
      const next = after.definitions.get(resourceType)?.members.get(relation)
      const removedTypes = member.allowed.filter(
        (allowed) =>
          next?.kind !== 'relation' ||
          !allowsShape(next, shapeOfAllowed(allowed)) ||
          removesRelation(before, after, allowed.type.text, allowed.relation?.text ?? ''),
      )
      if (removedTypes.length === 0) return []
      if (removedTypes.length > 1) return [{ resourceType, relation }]
      const [{ type, relation: subjectRelation }] = removedTypes
      return [{ resourceType, relation, subjectType: type.text, subjectRelation: subjectRelation?.text ?? '' }]
    })
    return narrowed.length > 1 && !after.definitions.has(resourceType) ? [{ resourceType }] : narrowed
  })
}

/** Rejects the change if this stored relationship would not be valid under `after`. */
export function checkStoredRelationship(before: Schema, after: Schema, relationship: Relationship): void {
  const { resourceType, relation, subjectType, subjectRelation } = relationship
  const reject = (change: string, details: ErrorDetails): never => {
    const text = formatKey(relationship)
    const message = `cannot ${change}, as relationships such as ${quote(text)} use it; delete them first`
    throw new CloveError('schema_in_use', message, { resource_type: resourceType, relationship: text, ...details })
  }
  const definition = after.definitions.get(resourceType)
  if (!definition) reject(`delete definition ${quote(resourceType)}`, { operation: 'delete_object_definition' })
  const member = definition?.members.get(relation)
  const name = quote(`${resourceType}#${relation}`)
  const shape = shapeOfRelationship(relationship)
  if (member?.kind !== 'relation') reject(`delete relation ${name}`, { operation: 'delete_relation', relation })
  if (removesRelation(before, after, subjectType, subjectRelation)) {
    reject(`delete relation ${quote(shape.subject)}`, {
      operation: 'delete_relation_reverse_check',
      resource_type: subjectType,
      relation: subjectRelation,
    })
  }
  if (member?.kind === 'relation' && allowsShape(member, shape)) return
  reject(`remove allowed type ${quote(formatShape(shape))} from relation ${name}`, {
    operation: 'remove_allowed_type',
    relation,
    allowed_type: formatShape(shape),
  })
}

/** Whether the change keeps the definition `type`, but removes its relation `name` or turns it into a permission. */
function removesRelation(before: Schema, after: Schema, type: string, name: string): boolean {
  const [kindBefore, kindAfter] = [before, after].map((schema) => schema.definitions.get(type)?.members.get(name)?.kind)
  return kindBefore === 'relation' && kindAfter !== 'relation' && after.definitions.has(type)
}
