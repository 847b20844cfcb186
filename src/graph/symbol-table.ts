import { WILDCARD } from '../model/names.js'
import type { RelationshipKey } from '../model/relationship.js'

/** What relationships have in common when they differ only in ids and traits. Each kind has its own lists. */
export interface EdgeKind extends KindName {
  readonly id: number
  readonly resourceTypeId: number
  readonly subjectTypeId: number
}

export interface KindName {
  readonly resourceType: string
  readonly relation: string
  readonly subjectType: string
  readonly subjectRelation: string
  readonly wildcard: boolean
}

type Table<T> = Map<string, T>

function inner<T>(tables: Table<Table<T>>, key: string): Table<T> {
  let table = tables.get(key)
  if (!table) {
    table = new Map()
    tables.set(key, table)
  }
  return table
}

/** Numbers for types and kinds of edge, shared by a graph and the plans that read it. A number is never reassigned. */
export class Vocabulary {
  private readonly types = new Map<string, number>()
  /** By resource type, relation, subject type, and subject relation or `*`. To join them into one key would cost more. */
  private readonly kinds: Table<Table<Table<Table<EdgeKind>>>> = new Map()
  private kindCount = 0

  /** Counts from 1. */
  typeId(type: string): number {
    let id = this.types.get(type)
    if (id === undefined) {
      id = this.types.size + 1
      this.types.set(type, id)
    }
    return id
  }

  kindOf({ resourceType, relation, subjectType, subjectId, subjectRelation }: RelationshipKey): EdgeKind {
    return this.kind({ resourceType, relation, subjectType, subjectRelation, wildcard: subjectId === WILDCARD })
  }

  kind({ resourceType, relation, subjectType, subjectRelation, wildcard }: KindName): EdgeKind {
    const forms = inner(inner(inner(this.kinds, resourceType), relation), subjectType)
    const form = wildcard ? WILDCARD : subjectRelation
    let kind = forms.get(form)
    if (!kind) {
      kind = {
        id: ++this.kindCount,
        resourceType,
        resourceTypeId: this.typeId(resourceType),
        relation,
        subjectType,
        subjectTypeId: this.typeId(subjectType),
        subjectRelation,
        wildcard,
      }
      forms.set(form, kind)
    }
    return kind
  }
}
