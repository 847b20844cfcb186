// Tracks the head revision during a transaction, for both SQL stores.

import { assert } from '../../model/errors.js'
import type { RevisionId } from '../../model/revision.js'
import type { Change } from '../store.js'

/**
 * The values that the head row will have once a transaction commits. Asserts that the transaction's revisions follow
 * the old head without a gap.
 */
export class PendingHead {
  revisionId: RevisionId

  constructor(
    private readonly head: RevisionId,
    public schemaMark: number,
  ) {
    this.revisionId = head
  }

  /** Records an appended change. Returns true if it starts a new revision, and false if it continues the last one. */
  advance({ revision, mark, schema }: Change): boolean {
    const startsRevision = revision === this.revisionId.revision + 1
    assert(
      startsRevision || (revision === this.revisionId.revision && revision > this.head.revision),
      'revisions are consecutive',
    )
    if (startsRevision) this.revisionId = { revision, mark }
    if (schema !== undefined) this.schemaMark = mark
    return startsRevision
  }
}
