import type { CaveatRef } from '../model/relationship.js'
import type { EdgeKind } from './symbol-table.js'

/** Stands for one `type:id`. Means something only to the reader that gave it. Negative values have no edges. */
export type ObjectHandle = number

/** Stands for one relationship. Means something only to the reader that gave it, which may have several for one. */
export type Edge = number

/** No object, or no edge. */
export const NONE = 0

/**
 * All that the evaluator knows of the graph: one revision, at one reading of the clock, so an edge that is
 * deleted, expired or yet to be written is never seen. Lists come in no promised order.
 */
export interface GraphReader {
  /** How often this run has read something that memory lacks, as if it were absent. Unless 0, its result is void. */
  readonly misses: number

  /** May give NONE for an object that has no edges. */
  object(typeId: number, id: string): ObjectHandle
  idOf(object: ObjectHandle): string

  find(resource: ObjectHandle, kind: EdgeKind, subject: ObjectHandle): Edge
  firstFrom(resource: ObjectHandle, kind: EdgeKind): Edge
  nextFrom(edge: Edge): Edge
  firstTo(subject: ObjectHandle, kind: EdgeKind): Edge
  nextTo(edge: Edge): Edge

  /** The id of its kind. */
  kindOf(edge: Edge): number
  resourceOf(edge: Edge): ObjectHandle
  subjectOf(edge: Edge): ObjectHandle
  caveatOf(edge: Edge): CaveatRef | undefined
}
