// Supports assumed relationships (the `assuming` option), which hold for one query and are never stored.

import { type CaveatRef, isExpired, type Relationship } from '../model/relationship.js'
import { type Edge, type GraphReader, NONE, type ObjectHandle } from './reader.js'
import type { EdgeKind, SymbolTable } from './symbol-table.js'

interface AssumedEdge {
  readonly resource: ObjectHandle
  readonly kind: EdgeKind
  readonly subject: ObjectHandle
  readonly caveat: CaveatRef | undefined
  readonly nextFrom: Edge
  readonly nextTo: Edge
}

/** Objects that only the overlay knows get handles from here down. The evaluator reserves those nearer to 0. */
const FIRST_OVERLAY_HANDLE = -16

/**
 * Shows another reader's graph as if some relationships had been written with `touch`. The graph itself is not changed.
 *
 * Assumed edges have negative numbers, and come first in each list. An assumed edge hides a stored edge with the same
 * key.
 */
export class OverlayReader implements GraphReader {
  private readonly handles = new Map<string, ObjectHandle>()
  private readonly ids = new Map<ObjectHandle, string>()
  private readonly edges: AssumedEdge[] = []
  /**
   * The assumed edges by key. The value is NONE if the relationship has expired, so that it only hides the stored one.
   */
  private readonly byKey = new Map<string, Edge>()
  private readonly headsFrom = new Map<string, Edge>()
  private readonly headsTo = new Map<string, Edge>()

  /** The relationships must have distinct keys. */
  constructor(
    private readonly stored: GraphReader,
    symbols: SymbolTable,
    assumed: readonly Relationship[],
    nowMs: number,
  ) {
    for (const relationship of assumed) {
      const kind = symbols.kindOf(relationship)
      const resource = this.internObject(kind.resourceTypeId, relationship.resourceId)
      const subject = this.internObject(kind.subjectTypeId, relationship.subjectId)
      const edge = isExpired(relationship, nowMs) ? NONE : this.addEdge(resource, kind, subject, relationship.caveat)
      this.byKey.set(`${resource} ${kind.id} ${subject}`, edge)
    }
  }

  get misses(): number {
    return this.stored.misses
  }

  object(typeId: number, id: string): ObjectHandle {
    const own = this.handles.get(`${typeId} ${id}`)
    if (own !== undefined) return own
    const handle = this.stored.object(typeId, id)
    // If an object has no stored edges in this view, the graph may reuse its handle for a new object while the query is
    // paused. That new object must not inherit the assumed edges.
    return this.ids.has(handle) ? NONE : handle
  }

  idOf(object: ObjectHandle): string {
    return this.ids.get(object) ?? this.stored.idOf(object)
  }

  find(resource: ObjectHandle, kind: EdgeKind, subject: ObjectHandle): Edge {
    const assumed = this.ids.has(resource) ? this.byKey.get(`${resource} ${kind.id} ${subject}`) : undefined
    return assumed ?? this.stored.find(resource, kind, subject)
  }

  firstFrom(resource: ObjectHandle, kind: EdgeKind): Edge {
    const assumed = this.ids.has(resource) ? this.headsFrom.get(`${resource} ${kind.id}`) : undefined
    return assumed ?? this.skipReplacedFrom(this.stored.firstFrom(resource, kind))
  }

  nextFrom(edge: Edge): Edge {
    if (edge > 0) return this.skipReplacedFrom(this.stored.nextFrom(edge))
    const { nextFrom, resource, kind } = this.edges[~edge]
    return nextFrom || this.skipReplacedFrom(this.stored.firstFrom(resource, kind))
  }

  firstTo(subject: ObjectHandle, kind: EdgeKind): Edge {
    const assumed = this.ids.has(subject) ? this.headsTo.get(`${subject} ${kind.id}`) : undefined
    return assumed ?? this.skipReplacedTo(this.stored.firstTo(subject, kind))
  }

  nextTo(edge: Edge): Edge {
    if (edge > 0) return this.skipReplacedTo(this.stored.nextTo(edge))
    const { nextTo, subject, kind } = this.edges[~edge]
    return nextTo || this.skipReplacedTo(this.stored.firstTo(subject, kind))
  }

  kindOf(edge: Edge): number {
    return edge > 0 ? this.stored.kindOf(edge) : this.edges[~edge].kind.id
  }

  resourceOf(edge: Edge): ObjectHandle {
    return edge > 0 ? this.stored.resourceOf(edge) : this.edges[~edge].resource
  }

  subjectOf(edge: Edge): ObjectHandle {
    return edge > 0 ? this.stored.subjectOf(edge) : this.edges[~edge].subject
  }

  caveatOf(edge: Edge): CaveatRef | undefined {
    return edge > 0 ? this.stored.caveatOf(edge) : this.edges[~edge].caveat
  }

  private internObject(typeId: number, id: string): ObjectHandle {
    const handle = this.object(typeId, id) || FIRST_OVERLAY_HANDLE - this.ids.size
    this.handles.set(`${typeId} ${id}`, handle)
    this.ids.set(handle, id)
    return handle
  }

  private addEdge(resource: ObjectHandle, kind: EdgeKind, subject: ObjectHandle, caveat: CaveatRef | undefined): Edge {
    const [from, to] = [`${resource} ${kind.id}`, `${subject} ${kind.id}`]
    const edge = ~this.edges.length
    this.edges.push({
      resource,
      kind,
      subject,
      caveat,
      nextFrom: this.headsFrom.get(from) ?? NONE,
      nextTo: this.headsTo.get(to) ?? NONE,
    })
    this.headsFrom.set(from, edge)
    this.headsTo.set(to, edge)
    return edge
  }

  private isReplaced(edge: Edge): boolean {
    if (edge === NONE) return false
    const { stored } = this
    const resource = stored.resourceOf(edge)
    return this.ids.has(resource) && this.byKey.has(`${resource} ${stored.kindOf(edge)} ${stored.subjectOf(edge)}`)
  }

  private skipReplacedFrom(first: Edge): Edge {
    let edge = first
    while (this.isReplaced(edge)) edge = this.stored.nextFrom(edge)
    return edge
  }

  private skipReplacedTo(first: Edge): Edge {
    let edge = first
    while (this.isReplaced(edge)) edge = this.stored.nextTo(edge)
    return edge
  }
}
