// Remembers the marks of recent revisions, so that a ZedToken from a lost history is recognised without a query.
// RevisionId (src/model/revision.ts) explains marks.

import type { Revision, RevisionId } from '../../model/revision.js'

export const KEPT_MARKS = 65_536

/** The marks of the newest consecutive revisions. It drops old ones, but never below the last KEPT_MARKS. */
export class RecentMarks {
  private first: Revision

  /** `marks` is in revision order, and ends with the mark of `newest`. */
  constructor(
    newest: Revision,
    private marks: number[],
  ) {
    this.first = newest - marks.length + 1
  }

  /** Returns undefined for a revision that is too old, or has not been applied yet. */
  markOf(revision: Revision): number | undefined {
    return revision < this.first ? undefined : this.marks[revision - this.first]
  }

  /** Whether the revision is known to have a different mark. An unknown revision is not a contradiction. */
  contradicts({ revision, mark }: RevisionId): boolean {
    return (this.markOf(revision) ?? mark) !== mark
  }

  push(mark: number): void {
    if (this.marks.push(mark) < 2 * KEPT_MARKS) return
    this.marks = this.marks.slice(KEPT_MARKS)
    this.first += KEPT_MARKS
  }
}
