// The GraphReader for data that is not all in memory: every view in paged mode, and views that the resident graph does
// not hold.
//
// The evaluator is synchronous, so it cannot wait for the store. Instead this reader returns no edges for a list that
// it lacks, and records a miss. A check counts a goal with a miss as maybe, and goes on to find more misses. The engine
// then discards the result, fetches all the misses together, and runs the query again
// (src/engine/read/query-runner.ts).

import type { Coroutine } from '../model/concurrency/coroutine.js'
import type { Filter } from '../model/filter.js'
import { WILDCARD } from '../model/names.js'
import type { CaveatRef, Relationship } from '../model/relationship.js'
import type { View } from '../model/revision.js'
import { CachedList, type EdgeVersion, isVisible } from './cached-list.js'
import { type ListCache, listKey } from './list-cache.js'
import { type Edge, type GraphReader, NONE, type ObjectHandle } from './reader.js'
import type { EdgeKind } from './symbol-table.js'

/**
 * A walk often leaves a long list early, so a list is fetched with each of these limits in turn. The next limit is used
 * only when a walk has reached the end of what was fetched.
 */
const FETCH_LIMITS = [128, 16_384, Number.POSITIVE_INFINITY]

/** A list that a run needed and did not have. */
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

/** Where an edge was found. If `resource` or `subject` is NONE, that end's id is the one in `entry`. */
interface EdgeLocation {
  readonly kind: EdgeKind
  readonly resource: ObjectHandle
  readonly subject: ObjectHandle
  readonly list: CachedList
  readonly index: number
  readonly entry: EdgeVersion
}

/**
 * Reads one view for one request, from lists that were loaded into it or that the shared cache holds.
 *
 * The result of a run is valid only if `misses` is 0 at its end. The reader keeps every list that it has used, so each
 * run gets further than the last, however small the cache is.
 */
export class PagedReader implements GraphReader {
  misses = 0
  private readonly pendingMisses = new Map<string, Miss>()
  private readonly lists = new Map<string, CachedList>()
  private readonly handles: (Map<string, ObjectHandle> | undefined)[] = []
  private readonly ids = ['']
  private readonly typeIds = [-1]
  /** An `Edge` of this reader is an index into this array, plus 1. */
  private locations: EdgeLocation[] = []

  constructor(
    private readonly view: View,
    private readonly cache: ListCache | undefined,
  ) {}

  /** Ends a run and returns its misses. All of them must be loaded before the next run starts. */
  takeMisses(): Miss[] {
    const misses = [...this.pendingMisses.values()]
    this.pendingMisses.clear()
    this.misses = 0
    this.locations = []
    return misses
  }

  /** Loads a missed list. `matches` are the relationships that match the miss's filter, up to its limit. */
  *load(miss: Miss, matches: readonly Relationship[]): Coroutine<void> {
    const { key, kind, resourceId, limit } = miss
    const list = new CachedList(matches.length < limit ? undefined : limit, this.view.revision)
    for (const [index, match] of matches.entries()) {
      if ((match.subjectId === WILDCARD) === kind.wildcard)
        list.add(resourceId === undefined ? match.resourceId : match.subjectId, match, 0)
      if (index % 256 === 255) yield
    }
    this.lists.set(key, list)
    this.cache?.addIfCurrent(key, list)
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

  /**
   * Answers from the resource's or the subject's list if either is complete, since those lists serve other queries too.
   * The single relationship is fetched only after a list has proved too long.
   */
  find(resource: ObjectHandle, kind: EdgeKind, subject: ObjectHandle): Edge {
    if (!this.hasResourceType(resource, kind) || !this.hasSubjectType(subject, kind)) return NONE
    const [resourceId, subjectId] = [this.ids[resource], this.ids[subject]]
    const toKey = listKey(kind, undefined, subjectId)
    const to = this.listAt(toKey)
    if (to && !to.truncatedAt) return this.edgeIn(to, resourceId, resource, kind, subject)
    const fromKey = listKey(kind, resourceId, undefined)
    const from = this.listAt(fromKey)
    if (from && !from.truncatedAt) return this.edgeIn(from, subjectId, resource, kind, subject)
    const both = this.listAt(listKey(kind, resourceId, subjectId))
    if (both) return this.edgeIn(both, subjectId, resource, kind, subject)

    if (this.pendingMisses.has(fromKey) || this.pendingMisses.has(toKey)) this.misses++
    else if (from || to) this.recordMiss(kind, resource, subject)
    else {
      this.recordMiss(kind, resource, NONE)
      this.recordMiss(kind, NONE, subject)
    }
    return NONE
  }

  firstFrom(resource: ObjectHandle, kind: EdgeKind): Edge {
    return this.hasResourceType(resource, kind) ? this.first(kind, resource, NONE) : NONE
  }

  firstTo(subject: ObjectHandle, kind: EdgeKind): Edge {
    return this.hasSubjectType(subject, kind) ? this.first(kind, NONE, subject) : NONE
  }

  nextFrom(edge: Edge): Edge {
    const { kind, resource, subject, list, index } = this.locations[edge - 1]
    return this.visibleFrom(list, index + 1, kind, resource, subject)
  }

  nextTo(edge: Edge): Edge {
    return this.nextFrom(edge)
  }

  kindOf(edge: Edge): number {
    return this.locations[edge - 1].kind.id
  }

  resourceOf(edge: Edge): ObjectHandle {
    const { resource, kind, entry } = this.locations[edge - 1]
    return resource || this.object(kind.resourceTypeId, entry.id)
  }

  subjectOf(edge: Edge): ObjectHandle {
    const { subject, kind, entry } = this.locations[edge - 1]
    return subject || this.object(kind.subjectTypeId, entry.id)
  }

  caveatOf(edge: Edge): CaveatRef | undefined {
    return this.locations[edge - 1].entry.caveat
  }

  // Lists are keyed by id alone. Without these two tests, an object would find the edges of an object of another type
  // that has the same id.
  private hasResourceType(object: ObjectHandle, kind: EdgeKind): boolean {
    return object > 0 && this.typeIds[object] === kind.resourceTypeId
  }

  private hasSubjectType(object: ObjectHandle, kind: EdgeKind): boolean {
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
    return entry ? this.locations.push({ kind, resource, subject, list, index: -1, entry }) : NONE
  }

  private first(kind: EdgeKind, resource: ObjectHandle, subject: ObjectHandle): Edge {
    const list = this.listAt(listKey(kind, this.ids[resource], this.ids[subject]))
    return list ? this.visibleFrom(list, 0, kind, resource, subject) : this.recordMiss(kind, resource, subject)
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
      if (isVisible(entry, this.view)) return this.locations.push({ kind, resource, subject, list, index, entry })
    }
    return list.truncatedAt
      ? this.recordMiss(kind, resource, subject, FETCH_LIMITS[FETCH_LIMITS.indexOf(list.truncatedAt) + 1])
      : NONE
  }

  private recordMiss(kind: EdgeKind, resource: ObjectHandle, subject: ObjectHandle, limit = FETCH_LIMITS[0]): Edge {
    const [resourceId, subjectId] = [this.ids[resource] || undefined, this.ids[subject] || undefined]
    const key = listKey(kind, resourceId, subjectId)
    this.misses++
    this.pendingMisses.set(key, { key, kind, resourceId, subjectId, limit })
    return NONE
  }
}
