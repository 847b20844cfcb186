// The graph's adjacency lists. They are intrusive linked lists: the pointers are fields of the edge records, so a list
// takes no memory of its own. Each edge is in two lists, one of its resource and one of its subject.

import {
  type EdgeRecords,
  KIND,
  NEXT_FROM,
  NEXT_TO,
  PREVIOUS_FROM,
  PREVIOUS_TO,
  RESOURCE,
  SUBJECT,
} from './edge-records.js'
import { hashPair } from './hash.js'
import { HashIndex, NO_SLOT } from './hash-index.js'
import { type InternTable, OWNER_DATA } from './intern-table.js'
import { type Edge, NONE, type ObjectHandle } from './reader.js'

/**
 * Links the edges that share a kind and one end into a doubly linked list. Subclasses decide how the head of a list is
 * found. The `previous` field of a head is 0 or negative.
 */
abstract class EdgeLists {
  constructor(
    protected readonly records: EdgeRecords,
    private readonly nextField: number,
    private readonly previousField: number,
  ) {}

  /**
   * Makes `edge` the head in place of `head`. If `head` is NONE the list is new, and if `edge` is NONE it is now empty.
   */
  protected abstract replaceHead(head: Edge, edge: Edge): void

  /** Inserts an edge just before `successor`, which may be NONE only if the list is empty. */
  link(edge: Edge, successor: Edge): void {
    const { words } = this.records
    const previous = successor === NONE ? NONE : words[successor + this.previousField]
    words[edge + this.previousField] = previous
    words[edge + this.nextField] = successor
    if (previous > 0) words[previous + this.nextField] = edge
    else this.replaceHead(successor, edge)
    if (successor !== NONE) words[successor + this.previousField] = edge
  }

  unlink(edge: Edge): void {
    const { words } = this.records
    const previous = words[edge + this.previousField]
    const next = words[edge + this.nextField]
    if (next !== NONE) words[next + this.previousField] = previous
    if (previous > 0) words[previous + this.nextField] = next
    else this.replaceHead(edge, next)
  }
}

/**
 * The lists of outgoing edges, one for each resource and edge kind.
 *
 * The heads of one resource form a chain. The resource's record points at the first head, and each head holds the next
 * one, negated, in its otherwise unused `previous` field. A resource's edges are usually written together and so lie
 * close in memory, which makes this chain cheaper to follow than a hash lookup.
 */
export class ResourceLists extends EdgeLists {
  constructor(
    records: EdgeRecords,
    private readonly objects: InternTable,
  ) {
    super(records, NEXT_FROM, PREVIOUS_FROM)
  }

  first(resource: ObjectHandle, kind: number): Edge {
    if (resource <= 0) return NONE
    const { words } = this.records
    let head = this.objects.words[resource + OWNER_DATA]
    while (head !== NONE && words[head + KIND] !== kind) head = 0 - words[head + PREVIOUS_FROM]
    return head
  }

  protected replaceHead(head: Edge, edge: Edge): void {
    const { words } = this.records
    const anchor = words[(head || edge) + RESOURCE] + OWNER_DATA
    const replacement = edge || 0 - words[head + PREVIOUS_FROM]
    let before = this.objects.words[anchor]
    if (before === head) {
      this.objects.words[anchor] = replacement
      return
    }
    while (0 - words[before + PREVIOUS_FROM] !== head) before = 0 - words[before + PREVIOUS_FROM]
    words[before + PREVIOUS_FROM] = 0 - replacement
  }
}

/**
 * The lists of incoming edges, one for each subject and edge kind. A subject's edges lie far apart in memory, so the
 * heads are found through a hash index and not a chain.
 */
export class SubjectLists extends EdgeLists {
  readonly heads = new HashIndex()

  constructor(records: EdgeRecords) {
    super(records, NEXT_TO, PREVIOUS_TO)
  }

  first(subject: ObjectHandle, kind: number): Edge {
    const { heads } = this
    const { words } = this.records
    for (let slot = heads.first(hashPair(subject, kind)); slot !== NO_SLOT; slot = heads.next(slot)) {
      const edge = heads.valueAt(slot)
      if (words[edge + SUBJECT] === subject && words[edge + KIND] === kind) return edge
    }
    return NONE
  }

  protected replaceHead(head: Edge, edge: Edge): void {
    const { heads } = this
    const { words } = this.records
    const hash = hashPair(words[(head || edge) + SUBJECT], words[(head || edge) + KIND])
    if (head === NONE) heads.add(hash, edge)
    else if (edge === NONE) heads.removeAt(heads.slotOf(hash, head))
    else heads.setAt(heads.slotOf(hash, head), edge)
  }
}
