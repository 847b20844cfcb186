// Gives the remote client read-your-writes consistency, without making every read fully consistent. The remote backend
// reports its writes and reads here, and uses `consistency` for any query that names none.
//
// The guarantee travels in the request, as a ZedToken or as `fully_consistent`. So it holds whichever node answers, as
// behind a load balancer. It covers only this client's own writes.

import { type Consistency, FULLY_CONSISTENT, MINIMIZE_LATENCY } from '../../engine/read/consistency.js'
import { hasCode } from '../../model/errors.js'

/**
 * Tracks the cheapest consistency that sees all of this client's finished writes.
 *
 * The invariant is that a read which uses `consistency` sees every write that had finished when the read started.
 * ZedTokens are opaque, so the client cannot tell which of two is newer, and it uses a token only when that token is
 * known to cover every finished write:
 *
 * - Before any write, reads use `minimize_latency`.
 * - After a write that overlapped no other, reads use `at_least_as_fresh` with that write's token.
 * - After overlapping writes, or a write with no token, reads are `fully_consistent`. An import has no token, and
 *   neither has a failed write, which may still have been applied.
 * - A fully consistent check, during which no write finished, returns a token that covers every finished write. Reads
 *   then go back to `at_least_as_fresh`, with that token.
 */
export class ReadYourWrites {
  consistency: Consistency = MINIMIZE_LATENCY
  private writesStarted = 0
  private writesEnded = 0

  /** Runs a write, and updates `consistency` when it succeeds or fails. */
  async trackWrite<T>(write: () => Promise<T>, getToken: (result: T) => string | undefined): Promise<T> {
    const startedAlone = this.writesStarted === this.writesEnded
    const writeNumber = ++this.writesStarted
    let token: string | undefined
    try {
      const result = await write()
      token = getToken(result)
      return result
    } finally {
      this.writesEnded++
      this.consistency =
        token && startedAlone && writeNumber === this.writesStarted
          ? { mode: 'at_least_as_fresh', token }
          : FULLY_CONSISTENT
    }
  }

  /**
   * Rethrows a read's error. If the datastore no longer has the tracked token's revision, as after a restore, the token
   * is dropped first. The loss is then reported once, instead of failing every later query.
   */
  rethrowReadError(consistency: Consistency | undefined, error: unknown): never {
    const isRevisionGone = hasCode(error, 'revision_out_of_range')
    if (isRevisionGone && consistency === this.consistency) this.consistency = FULLY_CONSISTENT
    throw error
  }

  /** Passes a streaming read through, and handles its error with `rethrowReadError`. */
  async *trackStream<T>(consistency: Consistency | undefined, stream: AsyncIterable<T>): AsyncIterable<T> {
    try {
      yield* stream
    } catch (error) {
      this.rethrowReadError(consistency, error)
    }
  }

  /** Call this when a read starts. It returns a function to call with the token of the read's response. */
  trackRead(consistency: Consistency): (token: string) => void {
    const { writesEnded } = this
    return (token) => {
      const coversAllWrites =
        consistency.mode === 'fully_consistent' && writesEnded === this.writesEnded && token !== ''
      if (coversAllWrites && this.consistency === FULLY_CONSISTENT)
        this.consistency = { mode: 'at_least_as_fresh', token }
    }
  }
}
