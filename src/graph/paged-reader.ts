import type { Filter } from '../model/filter.js'
import { WILDCARD } from '../model/names.js'
import type { CaveatRef, Relationship } from '../model/relationship.js'
import type { View } from '../model/revision.js'
import type { Work } from '../model/concurrency/coroutine.js'
import { CachedList, type Entry, isVisible } from './cached-list.js'
import { type ListCache, listKey } from './list-cache.js'
import { type Edge, type GraphReader, NONE, type ObjectHandle } from './reader.js'
import type { EdgeKind } from './symbol-table.js'

/** A walk often leaves a long list early, so one is fetched in these steps, each only once the last has been read through. */
const LIMITS = [128, 16_384, Number.POSITIVE_INFINITY]

/** A list to fetch. */
export interface Miss {
  readonly key: string
  readonly kind: EdgeKind
  readonly resourceId: string | undefined
  readonly subjectId: string | undefined
  readonly limit: number
}

export function filterOf({ kind, resourceId, subjectId }: Miss): Filter {
  const { resourceType, relation, subjectType, subjectRelation, wildcard } = kind
  return {
    resourceType,
    resourceId,
    relation,
    subjectType,
    subjectId: wildcard ? WILDCARD : subjectId,
    subjectRelation,
  }
}

/** Where an edge was found. The end that is NONE has the entry's id. */
interface Place {
  readonly kind: EdgeKind
  readonly resource: ObjectHandle
  readonly subject: ObjectHandle
  readonly list: CachedList
  readonly index: number
  readonly entry: Entry
}

/**
 * Reads one view through lists, which it takes from a cache if there is one. What it lacks reads as absent and is
 * recorded as a miss, which spoils the run: the caller must fetch the misses and run again. It keeps every list that it
 * has read, so each run gets further, however small the cache.
 */
export class PagedReader implements GraphReader {
  misses = 0
  private readonly wanted = new Map<string, Miss>()
  private readonly lists = new Map<string, CachedList>()
  private readonly handles: (Map<string, ObjectHandle> | undefined)[] = []
  private readonly ids = ['']
  private readonly typeIds = [-1]
  /** An edge is a position here, counted from 1. */
  private places: Place[] = []

  constructor(
    private readonly view: View,
    private readonly cache: ListCache | undefined,
  ) {}

  /** Ends a run. All that it missed must be loaded before the next. */
  takeMisses(): Miss[] {
    const misses = [...this.wanted.values()]
    this.wanted.clear()
    this.misses = 0
    this.places = []
    return misses
  }

  /** Takes the matches of the miss's filter, up to its limit. */
  *load(miss: Miss, matches: readonly Relationship[]): Work<void> {
    const { key, kind, resourceId, limit } = miss
    const list = new CachedList(matches.length < limit ? undefined : limit, this.view.revision)
    for (const [index, match] of matches.entries()) {
      if ((match.subjectId === WILDCARD) === kind.wildcard)
        list.add(resourceId === undefined ? match.resourceId : match.subjectId, match, 0)
      if (index % 256 === 255) yield
    }
    this.lists.set(key, list)
    this.cache?.offer(key, list)
  }

  object(typeId: number, id: string): ObjectHandle {
    this.handles[typeId] ??= new Map()
    let handle = this.handles[typeId].get(id)
    if (handle === undefined) {
      handle = this.ids.push(id) - 1
      this.typeIds.push(typeId)
      this.handles[typeId].set(id, handle)
    }
    return handle
  }

  idOf(object: ObjectHandle): string {
    return this.ids[object]
  }

  /** Either end's list can answer, and serves other questions too. Only if they are long is the one relationship fetched. */
  find(resource: ObjectHandle, kind: EdgeKind, subject: ObjectHandle): Edge {
    if (!this.fitsResource(resource, kind) || !this.fitsSubject(subject, kind)) return NONE
    const [resourceId, subjectId] = [this.ids[resource], this.ids[subject]]
    const toKey = listKey(kind, undefined, subjectId)
    const to = this.listAt(toKey)
    if (to && !to.cutOffAt) return this.edgeIn(to, resourceId, resource, kind, subject)
    const fromKey = listKey(kind, resourceId, undefined)
    const from = this.listAt(fromKey)
    if (from && !from.cutOffAt) return this.edgeIn(from, subjectId, resource, kind, subject)
    const both = this.listAt(listKey(kind, resourceId, subjectId))
    if (both) return this.edgeIn(both, subjectId, resource, kind, subject)

    if (this.wanted.has(fromKey) || this.wanted.has(toKey)) this.misses++
    else if (from || to) this.miss(kind, resource, subject)
    else {
      this.miss(kind, resource, NONE)
      this.miss(kind, NONE, subject)
    }
    return NONE
  }

  firstFrom(resource: ObjectHandle, kind: EdgeKind): Edge {
    return this.fitsResource(resource, kind) ? this.first(kind, resource, NONE) : NONE
  }

  firstTo(subject: ObjectHandle, kind: EdgeKind): Edge {
    return this.fitsSubject(subject, kind) ? this.first(kind, NONE, subject) : NONE
  }

  nextFrom(edge: Edge): Edge {
    const { kind, resource, subject, list, index } = this.places[edge - 1]
    return this.visibleFrom(list, index + 1, kind, resource, subject)
  }

  nextTo(edge: Edge): Edge {
    return this.nextFrom(edge)
  }

  kindOf(edge: Edge): number {
    return this.places[edge - 1].kind.id
  }

  resourceOf(edge: Edge): ObjectHandle {
    const { resource, kind, entry } = this.places[edge - 1]
    return resource || this.object(kind.resourceTypeId, entry.id)
  }

  subjectOf(edge: Edge): ObjectHandle {
    const { subject, kind, entry } = this.places[edge - 1]
    return subject || this.object(kind.subjectTypeId, entry.id)
  }

  caveatOf(edge: Edge): CaveatRef | undefined {
    return this.places[edge - 1].entry.caveat
  }

  // Lists hold bare ids, so without these an object would find the edges of its namesake of another type.
  private fitsResource(object: ObjectHandle, kind: EdgeKind): boolean {
    return object > 0 && this.typeIds[object] === kind.resourceTypeId
  }

  private fitsSubject(object: ObjectHandle, kind: EdgeKind): boolean {
    return (
      object > 0 && this.typeIds[object] === kind.subjectTypeId && (this.ids[object] === WILDCARD) === kind.wildcard
    )
  }

  private listAt(key: string): CachedList | undefined {
    const own = this.lists.get(key)
    if (own) return own
    const cached = this.cache?.get(key, this.view.revision)
    if (cached) this.lists.set(key, cached)
    return cached
  }

  private edgeIn(list: CachedList, id: string, resource: ObjectHandle, kind: EdgeKind, subject: ObjectHandle): Edge {
    const entry = list.find(id, this.view)
    return entry ? this.places.push({ kind, resource, subject, list, index: -1, entry }) : NONE
  }

  private first(kind: EdgeKind, resource: ObjectHandle, subject: ObjectHandle): Edge {
    const list = this.listAt(listKey(kind, this.ids[resource], this.ids[subject]))
    return list ? this.visibleFrom(list, 0, kind, resource, subject) : this.miss(kind, resource, subject)
  }

  private visibleFrom(
    list: CachedList,
    start: number,
    kind: EdgeKind,
    resource: ObjectHandle,
    subject: ObjectHandle,
  ): Edge {
    for (let index = start; index < list.entries.length; index++) {
      const entry = list.entries[index]
      if (isVisible(entry, this.view)) return this.places.push({ kind, resource, subject, list, index, entry })
    }
    return list.cutOffAt ? this.miss(kind, resource, subject, LIMITS[LIMITS.indexOf(list.cutOffAt) + 1]) : NONE
  }

  private miss(kind: EdgeKind, resource: ObjectHandle, subject: ObjectHandle, limit = LIMITS[0]): Edge {
    const [resourceId, subjectId] = [this.ids[resource] || undefined, this.ids[subject] || undefined]
    const key = listKey(kind, resourceId, subjectId)
    this.misses++
    this.wanted.set(key, { key, kind, resourceId, subjectId, limit })
    return NONE
  }
}
