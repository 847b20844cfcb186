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
import { ATTACHMENT, type NameTable } from './intern-table.js'
import { type Edge, NONE, type ObjectHandle } from './reader.js'

/** Threads the edges that share a kind and one end into doubly linked lists. A head's previous is 0 or less. */
abstract class EdgeLists {
  constructor(
    protected readonly records: EdgeRecords,
    private readonly nextField: number,
    private readonly previousField: number,
  ) {}

  /** Makes `edge` the head in place of `head`. NONE for `head` starts a list, and for `edge` ends one. */
  protected abstract replaceHead(head: Edge, edge: Edge): void

  /** Puts an edge just ahead of `successor`, which is NONE only if the list is empty. */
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
 * The lists from each resource. Its record points at one head, and each head at the next, negated, in its unused
 * previous field. A resource's edges are mostly written together, so this reads few lines of memory beyond them.
 */
export class ResourceLists extends EdgeLists {
  constructor(
    records: EdgeRecords,
    private readonly objects: NameTable,
  ) {
    super(records, NEXT_FROM, PREVIOUS_FROM)
  }

  first(resource: ObjectHandle, kind: number): Edge {
    if (resource <= 0) return NONE
    const { words } = this.records
    let head = this.objects.words[resource + ATTACHMENT]
    while (head !== NONE && words[head + KIND] !== kind) head = 0 - words[head + PREVIOUS_FROM]
    return head
  }

  protected replaceHead(head: Edge, edge: Edge): void {
    const { words } = this.records
    const anchor = words[(head || edge) + RESOURCE] + ATTACHMENT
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

/** The lists to each subject. Their heads lie far apart in memory, so a hash finds one sooner than a chain would. */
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
