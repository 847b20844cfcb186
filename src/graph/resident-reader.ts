// The GraphReader for the in-memory graph. This is the fast path of every check: it does no I/O and never misses.

import type { CaveatRef } from '../model/relationship.js'
import type { View } from '../model/revision.js'
import {
  CREATED,
  DELETED,
  EXPIRES,
  FLAG_BITS,
  KIND,
  NEXT_FROM,
  NEXT_TO,
  RESOURCE,
  SUBJECT,
  TRAITS,
} from './edge-records.js'
import type { Graph } from './graph.js'
import { type Edge, type GraphReader, NONE, type ObjectHandle } from './reader.js'
import type { EdgeKind } from './symbol-table.js'

/**
 * Reads a Graph as of one view, by skipping the edges that the view does not see. Later writes do not disturb it. It
 * stays valid as long as its view is not reclaimed, which MemoryState ensures (src/engine/follow/memory-state.ts).
 */
export class ResidentReader implements GraphReader {
  readonly misses = 0

  constructor(
    private readonly graph: Graph,
    private readonly view: View,
  ) {}

  object(typeId: number, id: string): ObjectHandle {
    return this.graph.objects.find(typeId, id)
  }

  idOf(object: ObjectHandle): string {
    return this.graph.objects.textOf(object)
  }

  find(resource: ObjectHandle, kind: EdgeKind, subject: ObjectHandle): Edge {
    const { index } = this.graph
    let edge = index.newestVersion(resource, kind.id, subject)
    while (edge !== NONE && !this.isVisible(edge)) {
      if (this.graph.records.words[edge + CREATED] <= this.relativeRevision()) return NONE
      edge = index.previousVersion(edge)
    }
    return edge
  }

  firstFrom(resource: ObjectHandle, kind: EdgeKind): Edge {
    return this.firstVisible(this.graph.index.from.first(resource, kind.id), NEXT_FROM)
  }

  nextFrom(edge: Edge): Edge {
    return this.firstVisible(this.graph.records.words[edge + NEXT_FROM], NEXT_FROM)
  }

  firstTo(subject: ObjectHandle, kind: EdgeKind): Edge {
    return this.firstVisible(this.graph.index.to.first(subject, kind.id), NEXT_TO)
  }

  nextTo(edge: Edge): Edge {
    return this.firstVisible(this.graph.records.words[edge + NEXT_TO], NEXT_TO)
  }

  kindOf(edge: Edge): number {
    return this.graph.records.words[edge + KIND]
  }

  resourceOf(edge: Edge): ObjectHandle {
    return this.graph.records.words[edge + RESOURCE]
  }

  subjectOf(edge: Edge): ObjectHandle {
    return this.graph.records.words[edge + SUBJECT]
  }

  caveatOf(edge: Edge): CaveatRef | undefined {
    const handle = this.graph.records.words[edge + TRAITS] >>> FLAG_BITS
    return handle === NONE ? undefined : this.graph.caveats.get(handle)
  }

  private relativeRevision(): number {
    return this.view.revision - this.graph.records.baseRevision
  }

  private isVisible(edge: Edge): boolean {
    const { records } = this.graph
    const { words } = records
    const revision = this.relativeRevision()
    if (words[edge + CREATED] > revision || words[edge + DELETED] <= revision) return false
    return (words[edge + TRAITS] & EXPIRES) === 0 || records.expiryOf(edge) > this.view.nowMs
  }

  private firstVisible(start: Edge, nextField: number): Edge {
    let edge = start
    while (edge !== NONE && !this.isVisible(edge)) edge = this.graph.records.words[edge + nextField]
    return edge
  }
}
