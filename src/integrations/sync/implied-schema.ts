// Works out the schema that a sync file needs, and which relations the file owns. Ownership limits what sync may delete
// (see reconcile.ts).

import { invalidArgumentError, quote } from '../../model/errors.js'
import { compileSchema } from '../../schema/compile.js'
import type { Definition, Schema } from '../../schema/schema.js'
import { formatShape, shapeOfAllowed } from '../../schema/subject-shape.js'
import type { Member } from '../../schema/syntax/ast.js'
import type { ResourceType, SyncFile } from './file/sync-file.js'
import { decodeName, toRelationName, toTypeName } from './schema-names.js'

const MAX_RELATIONS = 10_000

const grantMappings = (type: ResourceType) => type.grants.flatMap(({ entries }) => entries)

/** Returns whether the names of some of the type's relations come from the data, and not from the file. */
const hasDynamicRelations = (type: ResourceType): boolean =>
  type.entitlements !== undefined ||
  grantMappings(type).some(({ entitlementId }) => entitlementId.constant === undefined)

/**
 * The definitions that a sync file implies, and the relations that it owns. It starts with what the file itself
 * declares, and reading the source adds the relations and subject types that come from the data.
 */
export class ImpliedSchema {
  /** For each type and relation, the allowed subject types, such as `user` or `group#member`. */
  private readonly subjectTypes = new Map<string, Map<string, Set<string>>>()
  /** The relations of the file's entitlements and grants, each as `type#relation`. */
  private readonly owned = new Set<string>()
  /**
   * A shallow grant (see `GrantMapping.expandable`) copies the direct subjects of an origin relation to a target
   * relation. This holds the subject types of each such pair.
   */
  private readonly copies = new Map<string, [target: Set<string>, origin: Set<string>]>()
  /**
   * The schema comment on each owned relation of a type with dynamic relations. When the last row that names a relation
   * is gone, this comment is how a later run knows to delete that relation's relationships.
   */
  private readonly ownerComment: string

  constructor(private readonly file: SyncFile) {
    this.ownerComment = `// Kept by clove sync for ${JSON.stringify(file.name).replace(/[^ -~]/g, (character) => `\\u${character.charCodeAt(0).toString(16)}`)}`
    for (const type of file.types) {
      this.ensureType(type.name)
      for (const [relation, types] of type.relations) this.addOwnedRelation(type.name, relation, types)
      for (const { entitlementId, principalType, expandable } of grantMappings(type)) {
        if (entitlementId.constant !== undefined)
          this.addOwnedRelation(
            type.name,
            toRelationName(entitlementId.constant),
            expandable ? [] : [toTypeName(principalType)],
          )
      }
    }
  }

  /** Whether the file alone determines the schema, so that reading the source would add nothing. */
  get isComplete(): boolean {
    return this.file.types.every(
      (type) => !hasDynamicRelations(type) && grantMappings(type).every(({ expandable }) => !expandable),
    )
  }

  addOwnedRelation(type: string, relation: string, subjects: readonly string[]): void {
    if (this.owned.add(`${type}#${relation}`).size > MAX_RELATIONS)
      throw invalidArgumentError(
        `the source has more than ${MAX_RELATIONS} kinds of entitlement; an id should not hold its resource's`,
      )
    const allowed = this.ensureRelation(type, relation)
    for (const subject of subjects) allowed.add(subject)
  }

  owns(type: string, relation: string): boolean {
    return this.owned.has(`${type}#${relation}`)
  }

  /** Records a shallow grant: `relation` must allow the subject types of `originRelation` that are not subject sets. */
  addCopy(type: string, relation: string, originType: string, originRelation: string): void {
    this.copies.set(`${type} ${relation} ${originType} ${originRelation}`, [
      this.ensureRelation(type, relation),
      this.ensureRelation(originType, originRelation),
    ])
  }

  /**
   * Returns the relations of the stored schema that this file owns: those that the file or the data names in this run,
   * and those that an earlier run marked with `ownerComment`.
   */
  ownedRelationsIn(stored: Schema): [type: string, relation: string][] {
    return this.file.types.flatMap((type) =>
      [...(stored.definitions.get(type.name)?.members ?? [])]
        .filter(
          ([name, { kind, comments }]) =>
            kind === 'relation' &&
            (this.owned.has(`${type.name}#${name}`) ||
              (hasDynamicRelations(type) && comments.includes(this.ownerComment))),
        )
        .map(([name]): [string, string] => [type.name, name]),
    )
  }

  /**
   * Returns the stored schema with the missing definitions, relations and subject types added. It never removes
   * anything.
   */
  mergeInto(stored: Schema): Schema {
    const definitions = new Map(stored.definitions)
    for (const [type, implied] of compileSchema(this.format()).definitions) {
      const existing: Definition = definitions.get(type) ?? implied
      const members = new Map(existing.members)
      for (const [name, member] of implied.members) {
        const present = members.get(name)
        if (!present) members.set(name, member)
        else if (this.owned.has(`${type}#${name}`)) members.set(name, this.widenRelation(type, present, member))
      }
      definitions.set(type, { ...existing, members })
    }
    return { ...stored, definitions }
  }

  /** Returns the schema as text, after adding every type and relation that a subject type refers to. */
  format(): string {
    for (const [target, origin] of this.copies.values())
      for (const subject of origin) if (!subject.includes('#')) target.add(subject)
    for (const relations of this.subjectTypes.values()) {
      for (const [type, relation] of [...relations.values()].flatMap((subjects) =>
        [...subjects].map((each) => each.split('#')),
      )) {
        if (relation) this.ensureRelation(type, relation)
        else this.ensureType(type)
      }
    }
    const dynamicTypes = new Set(this.file.types.filter(hasDynamicRelations).map(({ name }) => name))
    const originalNameComment = (name: string): string[] =>
      decodeName(name) === name ? [] : [`// ${quote(decodeName(name))}`]
    const definitions = [...this.subjectTypes].map(([type, relations]) => {
      const lines = [...relations.keys()].sort().flatMap((name) => [
        ...originalNameComment(name),
        ...(dynamicTypes.has(type) && this.owned.has(`${type}#${name}`) ? [this.ownerComment] : []),
        // A relation must allow at least one type, so one with no known subject type allows its own.
        `relation ${name}: ${[...this.ensureRelation(type, name)].sort().join(' | ') || type}`,
      ])
      return [
        ...originalNameComment(type),
        `definition ${type} {${lines.map((line) => `\n\t${line}`).join('')}${lines.length > 0 ? '\n' : ''}}`,
      ].join('\n')
    })
    return `${definitions.join('\n\n')}\n`
  }

  private widenRelation(type: string, present: Member, implied: Member): Member {
    if (present.kind !== 'relation' || implied.kind !== 'relation')
      throw invalidArgumentError(
        `${quote(`${type}#${present.name.text}`)} is a permission in the stored schema, so it cannot be an entitlement`,
      )
    const shapes = new Set(present.allowed.map(shapeOfAllowed).map(formatShape))
    const needed = this.ensureRelation(type, present.name.text)
    const more = implied.allowed.filter((each) =>
      [formatShape(shapeOfAllowed(each))].some((shape) => needed.has(shape) && !shapes.has(shape)),
    )
    const lacksOwnerComment =
      implied.comments.includes(this.ownerComment) && !present.comments.includes(this.ownerComment)
    return {
      ...present,
      allowed: [...present.allowed, ...more],
      comments: [...present.comments, ...(lacksOwnerComment ? [this.ownerComment] : [])],
    }
  }

  private ensureType(type: string): Map<string, Set<string>> {
    if (!this.subjectTypes.has(type)) this.subjectTypes.set(type, new Map())
    return this.subjectTypes.get(type) as Map<string, Set<string>>
  }

  private ensureRelation(type: string, relation: string): Set<string> {
    const relations = this.ensureType(type)
    if (!relations.has(relation)) relations.set(relation, new Set())
    return relations.get(relation) as Set<string>
  }
}
