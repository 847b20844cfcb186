import { quote } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { compileSchema } from '../../schema/compile.js'
import type { Definition, Schema } from '../../schema/schema.js'
import { formatShape, shapeOfAllowed } from '../../schema/subject-shape.js'
import type { Member } from '../../schema/syntax/ast.js'
import type { ResourceType, SyncFile } from './file/sync-file.js'
import { decodeName, relationNameOf, typeNameOf } from './schema-names.js'

const MOST_RELATIONS = 10_000

const entriesOf = (type: ResourceType) => type.grants.flatMap(({ entries }) => entries)

/** Whether the data decides which relations the type has. */
const isOpen = (type: ResourceType): boolean =>
  type.entitlements !== undefined || entriesOf(type).some(({ entitlementId }) => entitlementId.constant === undefined)

/** The definitions that a file implies, and the relations that it owns. Reading the source adds to both. */
export class Shape {
  /** By type and relation, what subjects may be: `user` or `group#member`. */
  private readonly subjects = new Map<string, Map<string, Set<string>>>()
  /** Each is `type#relation`. */
  private readonly owned = new Set<string>()
  private readonly copies = new Map<string, [target: Set<string>, origin: Set<string>]>()
  /** On a relation that the data named, so that it is still known to be this file's when the data no longer does. */
  private readonly mark: string

  constructor(private readonly file: SyncFile) {
    this.mark = `// Kept by clove sync for ${JSON.stringify(file.name).replace(/[^ -~]/g, (character) => `\\u${character.charCodeAt(0).toString(16)}`)}`
    for (const type of file.types) {
      this.relationsOf(type.name)
      for (const [relation, types] of type.relations) this.own(type.name, relation, types)
      for (const { entitlementId, principalType, expandable } of entriesOf(type)) {
        if (entitlementId.constant !== undefined)
          this.own(type.name, relationNameOf(entitlementId.constant), expandable ? [] : [typeNameOf(principalType)])
      }
    }
  }

  /** Whether reading the source can add nothing. */
  get isComplete(): boolean {
    return this.file.types.every((type) => !isOpen(type) && entriesOf(type).every(({ expandable }) => !expandable))
  }

  own(type: string, relation: string, subjects: readonly string[]): void {
    if (this.owned.add(`${type}#${relation}`).size > MOST_RELATIONS)
      throw invalid(
        `the source has more than ${MOST_RELATIONS} kinds of entitlement; an id should not hold its resource's`,
      )
    const known = this.subjectsOf(type, relation)
    for (const subject of subjects) known.add(subject)
  }

  owns(type: string, relation: string): boolean {
    return this.owned.has(`${type}#${relation}`)
  }

  /** One relation takes the direct subjects of another. */
  copy(type: string, relation: string, originType: string, originRelation: string): void {
    this.copies.set(`${type} ${relation} ${originType} ${originRelation}`, [
      this.subjectsOf(type, relation),
      this.subjectsOf(originType, originRelation),
    ])
  }

  /** The stored relations whose relationships are this file's to delete. */
  ownedIn(stored: Schema): [type: string, relation: string][] {
    return this.file.types.flatMap((type) =>
      [...(stored.definitions.get(type.name)?.members ?? [])]
        .filter(
          ([name, { kind, comments }]) =>
            kind === 'relation' &&
            (this.owned.has(`${type.name}#${name}`) || (isOpen(type) && comments.includes(this.mark))),
        )
        .map(([name]): [string, string] => [type.name, name]),
    )
  }

  /** The stored schema with what this lacks added. Nothing is ever taken away. */
  addedTo(stored: Schema): Schema {
    const definitions = new Map(stored.definitions)
    for (const [type, implied] of compileSchema(this.text()).definitions) {
      const existing: Definition = definitions.get(type) ?? implied
      const members = new Map(existing.members)
      for (const [name, member] of implied.members) {
        const present = members.get(name)
        if (!present) members.set(name, member)
        else if (this.owned.has(`${type}#${name}`)) members.set(name, this.widened(type, present, member))
      }
      definitions.set(type, { ...existing, members })
    }
    return { ...stored, definitions }
  }

  text(): string {
    for (const [target, origin] of this.copies.values())
      for (const subject of origin) if (!subject.includes('#')) target.add(subject)
    for (const relations of this.subjects.values()) {
      for (const [type, relation] of [...relations.values()].flatMap((subjects) =>
        [...subjects].map((each) => each.split('#')),
      )) {
        if (relation) this.subjectsOf(type, relation)
        else this.relationsOf(type)
      }
    }
    const open = new Set(this.file.types.filter(isOpen).map(({ name }) => name))
    const original = (name: string): string[] => (decodeName(name) === name ? [] : [`// ${quote(decodeName(name))}`])
    const definitions = [...this.subjects].map(([type, relations]) => {
      const lines = [...relations.keys()].sort().flatMap((name) => [
        ...original(name),
        ...(open.has(type) && this.owned.has(`${type}#${name}`) ? [this.mark] : []),
        // A relation must allow something, even while nobody has it.
        `relation ${name}: ${[...this.subjectsOf(type, name)].sort().join(' | ') || type}`,
      ])
      return [
        ...original(type),
        `definition ${type} {${lines.map((line) => `\n\t${line}`).join('')}${lines.length > 0 ? '\n' : ''}}`,
      ].join('\n')
    })
    return `${definitions.join('\n\n')}\n`
  }

  private widened(type: string, present: Member, implied: Member): Member {
    if (present.kind !== 'relation' || implied.kind !== 'relation')
      throw invalid(
        `${quote(`${type}#${present.name.text}`)} is a permission in the stored schema, so it cannot be an entitlement`,
      )
    const shapes = new Set(present.allowed.map(shapeOfAllowed).map(formatShape))
    const needed = this.subjectsOf(type, present.name.text)
    const more = implied.allowed.filter((each) =>
      [formatShape(shapeOfAllowed(each))].some((shape) => needed.has(shape) && !shapes.has(shape)),
    )
    const lacksMark = implied.comments.includes(this.mark) && !present.comments.includes(this.mark)
    return {
      ...present,
      allowed: [...present.allowed, ...more],
      comments: [...present.comments, ...(lacksMark ? [this.mark] : [])],
    }
  }

  private relationsOf(type: string): Map<string, Set<string>> {
    if (!this.subjects.has(type)) this.subjects.set(type, new Map())
    return this.subjects.get(type) as Map<string, Set<string>>
  }

  private subjectsOf(type: string, relation: string): Set<string> {
    const relations = this.relationsOf(type)
    if (!relations.has(relation)) relations.set(relation, new Set())
    return relations.get(relation) as Set<string>
  }
}
