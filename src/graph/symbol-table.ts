// Numbers the object types and the kinds of edge, so that the graph and the evaluator compare integers and not strings.

import { WILDCARD } from '../model/names.js'
import type { RelationshipKey } from '../model/relationship.js'

/**
 * The shape of a relationship without its ids, such as `doc#viewer@group#member`. The graph keeps separate adjacency
 * lists for each kind, so the evaluator reads only edges that can matter.
 */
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

function getOrAddTable<T>(tables: Table<Table<T>>, key: string): Table<T> {
  let table = tables.get(key)
  if (!table) {
    table = new Map()
    tables.set(key, table)
  }
  return table
}

/**
 * Assigns ids to types and edge kinds. An id is never reassigned, so one graph can be read with the plans of several
 * schema versions.
 */
export class SymbolTable {
  private readonly types = new Map<string, number>()
  /**
   * Keyed by resource type, relation, subject type, and then subject relation or `*`. Nested maps avoid building a key.
   */
  private readonly kinds: Table<Table<Table<Table<EdgeKind>>>> = new Map()
  private kindCount = 0

  /** Ids start at 1. */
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
    const forms = getOrAddTable(getOrAddTable(getOrAddTable(this.kinds, resourceType), relation), subjectType)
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
