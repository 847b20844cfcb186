// Subject shapes: a common form for the allowed types of a relation and the subject of a relationship, so that the two
// can be compared.

import { WILDCARD } from '../model/names.js'
import type { Relationship } from '../model/relationship.js'
import type { AllowedType } from './syntax/ast.js'

/**
 * Everything about a subject that a relation's type can restrict, such as `user:* with on_site`. A relationship matches
 * an allowed type exactly when their shapes are equal.
 */
export interface SubjectShape {
  /** `user`, `user:*` or `group#member`. */
  readonly subject: string
  readonly caveat?: string
  readonly expiration: boolean
}

function subjectText(type: string, wildcard: boolean, relation?: string): string {
  return wildcard ? `${type}:*` : relation ? `${type}#${relation}` : type
}

export function shapeOfAllowed({ type, wildcard, relation, caveat, expiration }: AllowedType): SubjectShape {
  return { subject: subjectText(type.text, wildcard, relation?.text), caveat: caveat?.text, expiration }
}

export function shapeOfRelationship(relationship: Relationship): SubjectShape {
  const { subjectType, subjectId, subjectRelation, caveat, expiresAt } = relationship
  const subject = subjectText(subjectType, subjectId === WILDCARD, subjectRelation)
  return { subject, caveat: caveat?.name, expiration: expiresAt !== undefined }
}

export function formatShape({ subject, caveat, expiration }: SubjectShape): string {
  if (caveat === undefined) return expiration ? `${subject} with expiration` : subject
  return `${subject} with ${caveat}${expiration ? ' and expiration' : ''}`
}

/** Returns a string that identifies a shape. `formatShape` cannot serve, because a caveat may be named `expiration`. */
export function shapeKey({ subject, caveat = '', expiration }: SubjectShape): string {
  return `${subject} ${caveat} ${expiration}`
}
