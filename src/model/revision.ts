// The three ways to name a state of the datastore: a revision number, a revision id, and a request's view.

/**
 * Each write of the schema or of relationships creates the next revision. They are consecutive integers, and revision 0
 * is the empty datastore.
 */
export type Revision = number

/**
 * Identifies a revision beyond doubt. ZedTokens and cursors hold one.
 *
 * The number alone is not enough: after a restore, or a failover that lost commits, the datastore gives the same
 * numbers to different writes. So each revision also has a `mark`, a random nonce from 1 to 2³¹ - 1. A token whose mark
 * differs from the stored one comes from a lost history, and is rejected.
 */
export interface RevisionId {
  readonly revision: Revision
  readonly mark: number
}

/**
 * What one request sees: a revision, and a fixed reading of the clock that decides which relationships have expired.
 */
export interface View extends RevisionId {
  readonly nowMs: number
}

export function randomMark(): number {
  return 1 + Math.floor(Math.random() * (2 ** 31 - 1))
}
