// The interface through which the evaluator reads relationships. It has three implementations: ResidentReader for the
// in-memory graph, PagedReader for data that is fetched from the store, and OverlayReader for assumed relationships.

import type { CaveatRef } from '../model/relationship.js'
import type { EdgeKind } from './symbol-table.js'

/**
 * An integer that stands for one `type:id`. It is valid only with the reader that returned it. Negative handles have no
 * stored edges: the evaluator and OverlayReader make them up for objects that the graph does not know.
 */
export type ObjectHandle = number

/**
 * An integer that stands for one version of one relationship. It is valid only with the reader that returned it, and a
 * reader may return different integers for the same edge.
 */
export type Edge = number

/** No object, or no edge. */
export const NONE = 0

/**
 * The graph as of one view. An edge that is deleted, expired or not yet written in that view is never returned.
 *
 * Edges point from a resource to a subject. `firstFrom` and `nextFrom` iterate over a resource's edges of one kind, and
 * `firstTo` and `nextTo` over a subject's, in no promised order. Each returns NONE at the end.
 */
export interface GraphReader {
  /**
   * How many reads in this run wanted data that is not in memory. Unless it is 0, the run's result must be discarded.
   */
  readonly misses: number

  /** May return NONE for an object that has no edges. */
  object(typeId: number, id: string): ObjectHandle
  idOf(object: ObjectHandle): string

  find(resource: ObjectHandle, kind: EdgeKind, subject: ObjectHandle): Edge
  firstFrom(resource: ObjectHandle, kind: EdgeKind): Edge
  nextFrom(edge: Edge): Edge
  firstTo(subject: ObjectHandle, kind: EdgeKind): Edge
  nextTo(edge: Edge): Edge

  /** Returns the `id` of the edge's EdgeKind. */
  kindOf(edge: Edge): number
  resourceOf(edge: Edge): ObjectHandle
  subjectOf(edge: Edge): ObjectHandle
  caveatOf(edge: Edge): CaveatRef | undefined
}
