// Turns the rows of entitlement and grant queries into relations and relationships.

import { encodeId } from '../../../client/index.js'
import { messageOf, quote } from '../../../model/errors.js'
import type { Expression, Scope } from '../file/expression.js'
import type { EntitlementMapping, GrantMapping, ResourceType } from '../file/sync-file.js'
import type { ImpliedSchema } from '../implied-schema.js'
import type { RelationshipDiff } from '../relationship-diff.js'
import { toRelationName, toTypeName } from '../schema-names.js'

/** Encodes an expression's result as an id or a name. An error points to the expression's line in the file. */
export function encodeValue(expression: Expression, text: string, encode: (text: string) => string = encodeId): string {
  if (text === '') throw expression.error('it is empty; leave such rows out in the query, or with `skip_if`')
  // A driver puts U+FFFD in place of bytes that it cannot decode, which could make different ids the same.
  if (text.includes('\ufffd')) throw expression.error(`${quote(text)} is not valid text in the database's encoding`)
  try {
    return encode(text)
  } catch (error) {
    throw expression.error(messageOf(error))
  }
}

/**
 * Splits an entry of `entitlement_ids`, `TYPE:RESOURCE:ENTITLEMENT`, and returns its three parts encoded.
 *
 * The resource and the entitlement may both contain colons. If the text is the grant's principal followed by a known
 * relation of its type, it is split there. Otherwise the entitlement is what follows the last colon.
 */
function parseEntitlementId(
  expression: Expression,
  scope: Scope,
  impliedSchema: ImpliedSchema,
  principalType: string,
  principalId: string,
): string[] {
  const [text, principalPrefix] = [expression.text(scope), `${principalType}:${principalId}:`]
  const rest = text.slice(principalPrefix.length)
  const isOnPrincipal =
    text.startsWith(principalPrefix) &&
    impliedSchema.owns(toTypeName(principalType), encodeValue(expression, rest, toRelationName))
  const parts = isOnPrincipal ? [principalType, principalId, rest] : /^([^:]+):(.+):([^:]+)$/s.exec(text)?.slice(1)
  if (!parts) throw expression.error(`${quote(text)} is not of the form TYPE:RESOURCE:ENTITLEMENT`)
  return [toTypeName, encodeId, toRelationName].map((encode, index) => encodeValue(expression, parts[index], encode))
}

/**
 * Maps the rows of one resource type. It adds relations to the implied schema, and desired relationships to the diff.
 * Each method returns the size of what it produced, for the limit on a page's bytes.
 */
export class RowMapper {
  constructor(
    private readonly type: ResourceType,
    private readonly impliedSchema: ImpliedSchema,
    private readonly diff: RelationshipDiff,
  ) {}

  mapEntitlement({ id, grantableTo }: EntitlementMapping, scope: Scope): number {
    const relation = encodeValue(id, id.text(scope), toRelationName)
    this.impliedSchema.addOwnedRelation(this.type.name, relation, grantableTo)
    return relation.length
  }

  /** `object` is the resource, as `type:id`. */
  mapGrant(
    { principalId, principalType, entitlementId, expandable }: GrantMapping,
    scope: Scope,
    object: string,
  ): number {
    const { type, impliedSchema, diff } = this
    const relation = encodeValue(entitlementId, entitlementId.text(scope), toRelationName)
    const [target, principal] = [`${object}#${relation}`, principalId.text(scope)]
    const addSubject = (subjectType: string, subject: string): number => {
      impliedSchema.addOwnedRelation(type.name, relation, [subjectType])
      diff.addDesired(`${target}@${subject}`)
      return target.length + subject.length
    }
    if (!expandable || expandable.ids.length === 0 || expandable.skipIf?.isTrue(scope)) {
      const subjectType = toTypeName(principalType)
      return addSubject(subjectType, `${subjectType}:${encodeValue(principalId, principal)}`)
    }
    let bytes = 0
    for (const expression of expandable.ids) {
      const [setType, setId, setRelation] = parseEntitlementId(
        expression,
        scope,
        impliedSchema,
        principalType,
        principal,
      )
      const set = `${setType}:${setId}#${setRelation}`
      if (!expandable.shallow) bytes += addSubject(`${setType}#${setRelation}`, set)
      else {
        // A shallow grant copies the set's direct members, because a subject set would also let in nested groups.
        impliedSchema.addOwnedRelation(type.name, relation, [])
        impliedSchema.addCopy(type.name, relation, setType, setRelation)
        diff.addCopy(target, set)
      }
    }
    return bytes
  }
}
