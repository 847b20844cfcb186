// Checks the relationships and filters of a request against a compiled schema. Each `check…` function throws a
// `CloveError` for input that the schema does not allow.

import { CloveError, quote } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Update } from '../../model/relationship.js'
import { requireDefinition, requireMember, requireSubjectType, type Schema } from '../schema.js'
import { formatShape, type SubjectShape, shapeKey, shapeOfAllowed, shapeOfRelationship } from '../subject-shape.js'
import type { Relation } from '../syntax/ast.js'

const MAX_LISTED_TYPES = 10
const shapesBySubject = new WeakMap<Relation, ReadonlyMap<string, ReadonlyMap<string, SubjectShape>>>()

/** Returns a relation's allowed types for one subject (`user`, `user:*` or `group#member`), keyed by `shapeKey`. */
function allowedShapes(relation: Relation, subject: string): ReadonlyMap<string, SubjectShape> | undefined {
  let index = shapesBySubject.get(relation)
  if (!index) {
    const built = new Map<string, Map<string, SubjectShape>>()
    for (const shape of relation.allowed.map(shapeOfAllowed)) {
      built.set(shape.subject, (built.get(shape.subject) ?? new Map()).set(shapeKey(shape), shape))
    }
    index = built
    shapesBySubject.set(relation, index)
  }
  return index.get(subject)
}

export function allowsShape(relation: Relation, shape: SubjectShape): boolean {
  return allowedShapes(relation, shape.subject)?.has(shapeKey(shape)) ?? false
}

/**
 * Rejects an update that the schema does not allow. A delete that names no caveat needs only an allowed subject,
 * whatever caveat or expiration the relation requires of it.
 */
export function checkUpdate(schema: Schema, { operation, relationship }: Update): void {
  const { resourceType, caveat } = relationship
  const relation = requireMember(schema, resourceType, relationship.relation)
  requireSubjectType(schema, relationship.subjectType, relationship.subjectRelation)
  if (relation.kind === 'permission') {
    const name = quote(`${resourceType}#${relationship.relation}`)
    throw new CloveError('cannot_update_permission', `${name} is a permission; only relations can be written`, {
      definition_name: resourceType,
      permission_name: relationship.relation,
    })
  }
  const shape = shapeOfRelationship(relationship)
  const traitsMatter = operation !== 'delete' || caveat !== undefined
  const isAllowed = traitsMatter ? allowsShape(relation, shape) : allowedShapes(relation, shape.subject) !== undefined
  if (!isAllowed) throw invalidSubjectTypeError(resourceType, relation, shape)
  if (caveat?.context) schema.caveats.get(caveat.name)?.caveat.validateContext(caveat.context)
}

function invalidSubjectTypeError(resourceType: string, relation: Relation, shape: SubjectShape): CloveError {
  const listed = relation.allowed.slice(0, MAX_LISTED_TYPES).map((type) => formatShape(shapeOfAllowed(type)))
  const allowed = listed.join(' | ') + (relation.allowed.length > listed.length ? ' | …' : '')
  const caveats = [...(allowedShapes(relation, shape.subject)?.values() ?? [])].map(({ caveat }) => caveat)
  const caveatRequired = shape.caveat === undefined && caveats.length > 0 && !caveats.includes(undefined)
  const name = quote(`${resourceType}#${relation.name.text}`)
  return new CloveError(
    'invalid_subject_type',
    `subjects of type ${quote(formatShape(shape))} are not allowed on relation ${name}, which takes ${quote(allowed)}`,
    {
      definition_name: resourceType,
      relation_name: relation.name.text,
      subject_type: formatShape(shape),
      ...(caveatRequired && { allowed_caveats: [...new Set(caveats)].join(',') }),
    },
  )
}

/** Rejects a filter that names a type or member that the schema lacks. */
export function checkFilter(schema: Schema, { resourceType, relation, subjectType, subjectRelation }: Filter): void {
  if (resourceType !== undefined) {
    if (relation === undefined) requireDefinition(schema, resourceType)
    else requireMember(schema, resourceType, relation)
  }
  if (subjectType !== undefined) requireSubjectType(schema, subjectType, subjectRelation ?? '')
}

/**
 * Like `checkFilter`, but also rejects a filter on a permission. Such a read would return nothing, and so look as if
 * nobody had the permission.
 */
export function checkReadFilter(schema: Schema, filter: Filter): void {
  checkFilter(schema, filter)
  const { resourceType, relation } = filter
  if (resourceType === undefined || relation === undefined) return
  if (requireMember(schema, resourceType, relation).kind === 'relation') return
  throw new CloveError('schema_type', describePermissionFilter(resourceType, relation), {
    definition_name: resourceType,
    relation_name: relation,
  })
}

/**
 * Like `checkFilter`, but also rejects a filter on a permission. Such a delete would seem to succeed, and revoke
 * nothing.
 */
export function checkDeleteFilter(schema: Schema, filter: Filter): void {
  checkFilter(schema, filter)
  const { resourceType, relation } = filter
  if (relation === undefined) return
  const kindIn = (type: string): string | undefined => schema.definitions.get(type)?.members.get(relation)?.kind
  const types = (resourceType === undefined ? [...schema.definitions.keys()] : [resourceType]).filter(kindIn)
  if (types.length > 0 && types.every((type) => kindIn(type) === 'permission'))
    throw new CloveError('invalid_filter', describePermissionFilter(types[0], relation), {
      definition_name: types[0],
      permission_name: relation,
    })
}

function describePermissionFilter(type: string, permission: string): string {
  return `${quote(`${type}#${permission}`)} is a permission, so no relationships are stored under it`
}
