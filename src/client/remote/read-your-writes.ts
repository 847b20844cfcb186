import { type Consistency, FULLY_CONSISTENT, MINIMIZE_LATENCY } from '../../engine/consistency.js'
import { hasCode } from '../../model/errors.js'

/**
 * Remembers how fresh a read must be to see this client's writes. Tokens cannot be compared, so after writes that
 * overlapped, or one that gave no token, reads are fully consistent until one of them brings a token that covers all.
 */
export class OwnWrites {
  consistency: Consistency = MINIMIZE_LATENCY
  private started = 0
  private ended = 0

  async during<T>(write: () => Promise<T>, tokenOf: (result: T) => string | undefined): Promise<T> {
    const alone = this.started === this.ended
    const number = ++this.started
    let token: string | undefined
    try {
      const result = await write()
      token = tokenOf(result)
      return result
    } finally {
      this.ended++
      this.consistency =
        token && alone && number === this.started ? { mode: 'at_least_as_fresh', token } : FULLY_CONSISTENT
    }
  }

  /** The datastore no longer has the last write, as after a restore. That is reported once, and not at every question. */
  lost(consistency: Consistency | undefined, error: unknown): never {
    const gone = hasCode(error, 'revision_out_of_range')
    if (gone && consistency === this.consistency) this.consistency = FULLY_CONSISTENT
    throw error
  }

  async *guarding<T>(consistency: Consistency | undefined, stream: AsyncIterable<T>): AsyncIterable<T> {
    try {
      yield* stream
    } catch (error) {
      this.lost(consistency, error)
    }
  }

  /** Call as a read starts. Gives the function to tell the token of its reply. */
  reading(consistency: Consistency): (token: string) => void {
    const { ended } = this
    return (token) => {
      const coversAll = consistency.mode === 'fully_consistent' && ended === this.ended && token !== ''
      if (coversAll && this.consistency === FULLY_CONSISTENT) this.consistency = { mode: 'at_least_as_fresh', token }
    }
  }
}
