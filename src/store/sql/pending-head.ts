import { assert } from '../../model/errors.js'
import type { Point } from '../../model/revision.js'
import type { Change } from '../store.js'

/** What the head row will say once a transaction commits. */
export class Tip {
  point: Point

  constructor(
    private readonly head: Point,
    public schemaMark: number,
  ) {
    this.point = head
  }

  /** Returns whether the change starts a revision. */
  advance({ revision, mark, schema }: Change): boolean {
    const starts = revision === this.point.revision + 1
    assert(starts || (revision === this.point.revision && revision > this.head.revision), 'revisions are consecutive')
    if (starts) this.point = { revision, mark }
    if (schema !== undefined) this.schemaMark = mark
    return starts
  }
}
