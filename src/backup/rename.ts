// Applies one renaming consistently to a schema and to relationships. Prefix replacement and redaction both use it.

import type { Relationship } from '../model/relationship.js'
import type { Schema } from '../schema/schema.js'
import type { Expr, Member, Name } from '../schema/syntax/ast.js'

type Rename = (name: string) => string

/** A function for each kind of name. Names of a kind that has no function are kept. */
export interface Renaming {
  readonly definition?: Rename
  readonly caveat?: Rename
  /**
   * Renames both relations and permissions. It is not told the definition, so that an arrow still finds its target on
   * every type.
   */
  readonly member?: Rename
  readonly id?: Rename
  readonly dropComments?: boolean
}

const identity: Rename = (name) => name

export function renameRelationship(relationship: Relationship, renaming: Renaming): Relationship {
  const { definition = identity, caveat = identity, member = identity, id = identity } = renaming
  return {
    resourceType: definition(relationship.resourceType),
    resourceId: id(relationship.resourceId),
    relation: member(relationship.relation),
    subjectType: definition(relationship.subjectType),
    subjectId: id(relationship.subjectId),
    subjectRelation: relationship.subjectRelation && member(relationship.subjectRelation),
    caveat: relationship.caveat && { ...relationship.caveat, name: caveat(relationship.caveat.name) },
    expiresAt: relationship.expiresAt,
  }
}

/**
 * Returns a renamed schema that is only fit to be formatted. Its maps keep their old keys, so two names that now
 * collide both stay, and the collision is reported when the formatted text is compiled.
 */
export function renameSchema(schema: Schema, renaming: Renaming): Schema {
  const { definition = identity, caveat = identity, member = identity, dropComments } = renaming
  const renamed = (name: Name, rename: Rename): Name => ({ ...name, text: rename(name.text) })
  const renameExpr = (expr: Expr): Expr => {
    if ('of' in expr) return { ...expr, of: expr.of.map(renameExpr) } as Expr
    if (expr.kind === 'arrow') return { ...expr, via: renamed(expr.via, member), target: renamed(expr.target, member) }
    return expr.kind === 'ref' ? { ...expr, name: renamed(expr.name, member) } : expr
  }
  const renameMember = (each: Member): Member => {
    const common = { name: renamed(each.name, member), comments: dropComments ? [] : each.comments }
    if (each.kind === 'permission') {
      const { annotation } = each
      const types = annotation?.types.map((type) => renamed(type, definition)) ?? []
      return { ...each, ...common, expr: renameExpr(each.expr), annotation: annotation && { ...annotation, types } }
    }
    const allowed = each.allowed.map((type) => ({
      ...type,
      type: renamed(type.type, definition),
      relation: type.relation && renamed(type.relation, member),
      caveat: type.caveat && renamed(type.caveat, caveat),
    }))
    return { ...each, ...common, allowed }
  }
  const renameItems = <T extends { name: string; comments: readonly string[] }>(
    byName: ReadonlyMap<string, T>,
    rename: Rename,
  ): Map<string, T> =>
    mapValues(byName, (item) => ({ ...item, name: rename(item.name), comments: dropComments ? [] : item.comments }))
  const caveats = renameItems(schema.caveats, caveat)
  const definitions = mapValues(renameItems(schema.definitions, definition), (item) => ({
    ...item,
    members: mapValues(item.members, renameMember),
  }))
  return { definitions, caveats }
}

function mapValues<T>(map: ReadonlyMap<string, T>, change: (value: T) => T): Map<string, T> {
  return new Map([...map].map(([key, value]) => [key, change(value)]))
}
