import type { Point, Revision } from '../../model/revision.js'

export const KEPT_MARKS = 65_536

/** The marks of the latest revisions, by which a token of a lost history is told apart without a query. */
export class Marks {
  private first: Revision

  /** `marks` ends with that of `newest`. */
  constructor(
    newest: Revision,
    private marks: number[],
  ) {
    this.first = newest - marks.length + 1
  }

  /** Undefined for a revision that is too old, or yet to come. */
  of(revision: Revision): number | undefined {
    return revision < this.first ? undefined : this.marks[revision - this.first]
  }

  contradicts({ revision, mark }: Point): boolean {
    return (this.of(revision) ?? mark) !== mark
  }

  push(mark: number): void {
    if (this.marks.push(mark) < 2 * KEPT_MARKS) return
    this.marks = this.marks.slice(KEPT_MARKS)
    this.first += KEPT_MARKS
  }
}
