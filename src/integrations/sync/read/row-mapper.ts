import { encodeId } from '../../../client/index.js'
import { messageOf, quote } from '../../../model/errors.js'
import type { Expression, Scope } from '../file/expression.js'
import type { Entitlement, Grant, ResourceType } from '../file/sync-file.js'
import { relationNameOf, typeNameOf } from '../schema-names.js'
import type { Shape } from '../implied-schema.js'
import type { Tally } from '../relationship-diff.js'

/** Runs `encode` on an expression's text, and gives a failure the expression's line. */
export function encoded(expression: Expression, text: string, encode: (text: string) => string = encodeId): string {
  if (text === '') throw expression.error('it is empty; leave such rows out in the query, or with `skip_if`')
  // A driver puts this in place of bytes that it cannot decode, which would make different ids the same.
  if (text.includes('\ufffd')) throw expression.error(`${quote(text)} is not valid text in the database's encoding`)
  try {
    return encode(text)
  } catch (error) {
    throw expression.error(messageOf(error))
  }
}

/** A full id is `TYPE:RESOURCE:ENTITLEMENT`. It is cut at its last colon, unless the principal has an entitlement with one. */
function partsOfEntitlement(
  expression: Expression,
  scope: Scope,
  shape: Shape,
  principalType: string,
  principalId: string,
): string[] {
  const [text, own] = [expression.text(scope), `${principalType}:${principalId}:`]
  const rest = text.slice(own.length)
  const isOwn = text.startsWith(own) && shape.owns(typeNameOf(principalType), encoded(expression, rest, relationNameOf))
  const parts = isOwn ? [principalType, principalId, rest] : /^([^:]+):(.+):([^:]+)$/s.exec(text)?.slice(1)
  if (!parts) throw expression.error(`${quote(text)} is not of the form TYPE:RESOURCE:ENTITLEMENT`)
  return [typeNameOf, encodeId, relationNameOf].map((encode, index) => encoded(expression, parts[index], encode))
}

/** Makes relationships of one type's rows. Each call gives the size of what it made. */
export class Mapper {
  constructor(
    private readonly type: ResourceType,
    private readonly shape: Shape,
    private readonly tally: Tally,
  ) {}

  entitlement({ id, grantableTo }: Entitlement, scope: Scope): number {
    const relation = encoded(id, id.text(scope), relationNameOf)
    this.shape.own(this.type.name, relation, grantableTo)
    return relation.length
  }

  /** `object` is the resource, as `type:id`. */
  grant({ principalId, principalType, entitlementId, expandable }: Grant, scope: Scope, object: string): number {
    const { type, shape, tally } = this
    const relation = encoded(entitlementId, entitlementId.text(scope), relationNameOf)
    const [target, principal] = [`${object}#${relation}`, principalId.text(scope)]
    const want = (subjectType: string, subject: string): number => {
      shape.own(type.name, relation, [subjectType])
      tally.want(`${target}@${subject}`)
      return target.length + subject.length
    }
    if (!expandable || expandable.ids.length === 0 || expandable.skipIf?.holds(scope)) {
      const subjectType = typeNameOf(principalType)
      return want(subjectType, `${subjectType}:${encoded(principalId, principal)}`)
    }
    let bytes = 0
    for (const expression of expandable.ids) {
      const [setType, setId, setRelation] = partsOfEntitlement(expression, scope, shape, principalType, principal)
      const set = `${setType}:${setId}#${setRelation}`
      if (!expandable.shallow) bytes += want(`${setType}#${setRelation}`, set)
      else {
        // A subject set would also let in the members of groups within it.
        shape.own(type.name, relation, [])
        shape.copy(type.name, relation, setType, setRelation)
        tally.wantCopy(target, set)
      }
    }
    return bytes
  }
}
