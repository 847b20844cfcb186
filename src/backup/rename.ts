import type { Relationship } from '../model/relationship.js'
import type { Schema } from '../schema/schema.js'
import type { Expr, Member, Name } from '../schema/syntax/ast.js'

type Rename = (name: string) => string

/** Whatever has no function keeps its name. */
export interface Renaming {
  readonly definition?: Rename
  readonly caveat?: Rename
  /** For relations and permissions alike, whatever their definition, so that arrows still lead to them. */
  readonly member?: Rename
  readonly id?: Rename
  readonly dropComments?: boolean
}

const same: Rename = (name) => name

export function renameRelationship(relationship: Relationship, renaming: Renaming): Relationship {
  const { definition = same, caveat = same, member = same, id = same } = renaming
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

/** For formatting. The maps keep their old keys, so that names which now collide show when the text is compiled. */
export function renameSchema(schema: Schema, renaming: Renaming): Schema {
  const { definition = same, caveat = same, member = same, dropComments } = renaming
  const renamed = (name: Name, rename: Rename): Name => ({ ...name, text: rename(name.text) })
  const ofExpr = (expr: Expr): Expr => {
    if ('of' in expr) return { ...expr, of: expr.of.map(ofExpr) } as Expr
    if (expr.kind === 'arrow') return { ...expr, via: renamed(expr.via, member), target: renamed(expr.target, member) }
    return expr.kind === 'ref' ? { ...expr, name: renamed(expr.name, member) } : expr
  }
  const ofMember = (each: Member): Member => {
    const common = { name: renamed(each.name, member), comments: dropComments ? [] : each.comments }
    if (each.kind === 'permission') {
      const { annotation } = each
      const types = annotation?.types.map((type) => renamed(type, definition)) ?? []
      return { ...each, ...common, expr: ofExpr(each.expr), annotation: annotation && { ...annotation, types } }
    }
    const allowed = each.allowed.map((type) => ({
      ...type,
      type: renamed(type.type, definition),
      relation: type.relation && renamed(type.relation, member),
      caveat: type.caveat && renamed(type.caveat, caveat),
    }))
    return { ...each, ...common, allowed }
  }
  const items = <T extends { name: string; comments: readonly string[] }>(
    byName: ReadonlyMap<string, T>,
    rename: Rename,
  ): Map<string, T> =>
    mapValues(byName, (item) => ({ ...item, name: rename(item.name), comments: dropComments ? [] : item.comments }))
  const caveats = items(schema.caveats, caveat)
  const definitions = mapValues(items(schema.definitions, definition), (item) => ({
    ...item,
    members: mapValues(item.members, ofMember),
  }))
  return { definitions, caveats }
}

function mapValues<T>(map: ReadonlyMap<string, T>, change: (value: T) => T): Map<string, T> {
  return new Map([...map].map(([key, value]) => [key, change(value)]))
}
