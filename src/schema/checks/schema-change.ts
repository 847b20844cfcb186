import { formatParameterType } from '../../caveat/parameter-type.js'
import { CloveError, type ErrorDetails, quote } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import { allowsShape } from './relationships.js'
import type { Schema } from '../schema.js'
import { formatShape, shapeOfAllowed, shapeOfRelationship } from '../subject-shape.js'

/** Refuses changes to caveat parameters that could alter the meaning of stored contexts. */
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

/** Filters that together match every relationship that fits `before` and might not fit `after`. */
export function filtersAtRisk(before: Schema, after: Schema): Filter[] {
  return [...before.definitions.values()].flatMap(({ name: resourceType, members }): Filter[] => {
    const narrowed = [...members.values()].flatMap((member): Filter[] => {
      if (member.kind !== 'relation') return []
      const relation = member.name.text
      const next = after.definitions.get(resourceType)?.members.get(relation)
      const lost = member.allowed.filter(
        (allowed) =>
          next?.kind !== 'relation' ||
          !allowsShape(next, shapeOfAllowed(allowed)) ||
          losesRelation(before, after, allowed.type.text, allowed.relation?.text ?? ''),
      )
      if (lost.length === 0) return []
      if (lost.length > 1) return [{ resourceType, relation }]
      const [{ type, relation: subjectRelation }] = lost
      return [{ resourceType, relation, subjectType: type.text, subjectRelation: subjectRelation?.text ?? '' }]
    })
    return narrowed.length > 1 && !after.definitions.has(resourceType) ? [{ resourceType }] : narrowed
  })
}

/** Refuses `after` if a stored relationship would not fit it. */
export function checkStillFits(before: Schema, after: Schema, relationship: Relationship): void {
  const { resourceType, relation, subjectType, subjectRelation } = relationship
  const refuse = (change: string, details: ErrorDetails): never => {
    const text = formatKey(relationship)
    const message = `cannot ${change}, as relationships such as ${quote(text)} use it; delete them first`
    throw new CloveError('schema_in_use', message, { resource_type: resourceType, relationship: text, ...details })
  }
  const definition = after.definitions.get(resourceType)
  if (!definition) refuse(`delete definition ${quote(resourceType)}`, { operation: 'delete_object_definition' })
  const member = definition?.members.get(relation)
  const name = quote(`${resourceType}#${relation}`)
  const shape = shapeOfRelationship(relationship)
  if (member?.kind !== 'relation') refuse(`delete relation ${name}`, { operation: 'delete_relation', relation })
  if (losesRelation(before, after, subjectType, subjectRelation)) {
    refuse(`delete relation ${quote(shape.subject)}`, {
      operation: 'delete_relation_reverse_check',
      resource_type: subjectType,
      relation: subjectRelation,
    })
  }
  if (member?.kind === 'relation' && allowsShape(member, shape)) return
  refuse(`remove allowed type ${quote(formatShape(shape))} from relation ${name}`, {
    operation: 'remove_allowed_type',
    relation,
    allowed_type: formatShape(shape),
  })
}

/** Whether a definition that stays drops a relation, or turns it into a permission. */
function losesRelation(before: Schema, after: Schema, type: string, name: string): boolean {
  const [was, is] = [before, after].map((schema) => schema.definitions.get(type)?.members.get(name)?.kind)
  return was === 'relation' && is !== 'relation' && after.definitions.has(type)
}
