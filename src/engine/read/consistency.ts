// Turns a request's consistency requirement into the view that it reads.
//
// - `minimize_latency` reads memory's newest revision, if that is fresh enough (see follow/log-follower.ts).
// - `at_least_as_fresh` does the same if memory includes the token's revision, and otherwise catches up first.
// - `fully_consistent` asks the store for its newest revision.
// - `at_exact_snapshot` reads the token's revision, if it is within the garbage collection window.
//
// Once the node has noticed that the store lost a revision, a token of that revision is an error. It is never read as
// some other revision.

import { CloveError, unreachable } from '../../model/errors.js'
import type { RevisionId, View } from '../../model/revision.js'
import { revisionCollectedError, revisionLostError, type Store } from '../../store/store.js'
import type { LogFollower } from '../follow/log-follower.js'
import type { EngineSettings } from '../settings.js'
import type { TokenCodec } from '../zed-token.js'

export type Consistency =
  | { readonly mode: 'minimize_latency' | 'fully_consistent' }
  | { readonly mode: 'at_least_as_fresh' | 'at_exact_snapshot'; readonly token: string }

export const MINIMIZE_LATENCY: Consistency = { mode: 'minimize_latency' }
export const FULLY_CONSISTENT: Consistency = { mode: 'fully_consistent' }

export function foreignTokenError(): CloveError {
  return new CloveError('foreign_token', 'the ZedToken comes from another datastore')
}

/** Chooses the view of each request, and checks that the revisions of tokens and cursors can still be read. */
export class ViewSelector {
  constructor(
    private readonly store: Store,
    private readonly follower: LogFollower,
    private readonly tokens: TokenCodec,
    private readonly settings: EngineSettings,
  ) {}

  /** Returns synchronously, unless it has to ask the store. */
  select(consistency: Consistency = MINIMIZE_LATENCY): View | Promise<View> {
    if (consistency.mode === 'at_exact_snapshot') return this.exactSnapshot(consistency.token)
    const minimum = this.minimumRevision(consistency)
    if (minimum !== 'head' && this.isServedFromMemory(minimum)) return this.viewAt(this.follower.memory.head)
    const fallback = minimum === undefined && this.follower.fallbackRevision()
    if (fallback) return this.viewAt(fallback)
    return this.catchUp(minimum === 'head' ? undefined : minimum).then((head) => this.viewAt(head))
  }

  /** Checks that a cursor's view can still be read. It throws once the view has left the garbage collection window. */
  async resume(view: View): Promise<View> {
    if (view.nowMs < this.windowStartMs()) {
      throw new CloveError('revision_out_of_range', 'the cursor is older than the garbage collection window')
    }
    await this.requireReadable(view)
    return view
  }

  /**
   * Throws unless the revision is in the store's history, and was the newest at some time within the garbage collection
   * window. This does not depend on whether the collector has run yet.
   */
  async requireReadable(revisionId: RevisionId): Promise<void> {
    const head = this.isServedFromMemory(revisionId) ? this.follower.memory.head : await this.catchUp(revisionId)
    const { revision, mark } = revisionId
    const { marks } = this.follower.memory
    if (revision === head.revision) return
    const next = await this.store.findCommit(revision + 1)
    if (!next || next.committedAtMs < this.windowStartMs()) throw revisionCollectedError(revision)
    if (marks.markOf(revision) === mark) return
    const known = (await this.store.findCommit(revision))?.mark
    if (known !== mark) throw known === undefined ? revisionCollectedError(revision) : revisionLostError(revision)
  }

  private viewAt({ revision, mark }: RevisionId): View {
    return { revision, mark, nowMs: this.settings.clock() }
  }

  private async exactSnapshot(token: string): Promise<View> {
    const revisionId = this.tokens.decode(token)
    if (!revisionId) throw foreignTokenError()
    await this.requireReadable(revisionId)
    return this.viewAt(revisionId)
  }

  /**
   * Returns the revision that the view must include: a token's, the store's `'head'`, or undefined if any fresh one
   * will do.
   */
  private minimumRevision(consistency: Consistency): RevisionId | 'head' | undefined {
    switch (consistency.mode) {
      case 'minimize_latency':
        return undefined
      case 'fully_consistent':
        return 'head'
      case 'at_least_as_fresh':
      case 'at_exact_snapshot': {
        const revisionId = this.tokens.decode(consistency.token)
        if (revisionId) return revisionId
        if (this.settings.foreignTokens === 'error') throw foreignTokenError()
        return this.settings.foreignTokens === 'min-latency' ? undefined : 'head'
      }
      default:
        return unreachable(consistency)
    }
  }

  private isServedFromMemory(revisionId: RevisionId | undefined): boolean {
    return this.follower.isCurrent && (!revisionId || this.follower.memory.includes(revisionId))
  }

  /** Returns the store's newest revision. Throws if the history up to it does not include `revisionId`. */
  private async catchUp(revisionId: RevisionId | undefined): Promise<RevisionId> {
    const head = await this.follower.awaitHead()
    if (revisionId && !(await this.isAncestor(revisionId, head))) throw revisionLostError(revisionId.revision)
    return head
  }

  /**
   * Whether `revisionId` is in the history that ends at `head`.
   *
   * Until memory has reached `head`, it may hold a history that the store has lost, so the store is asked. If the store
   * has already collected that revision, it is accepted unless the marks in memory contradict it.
   */
  private async isAncestor(revisionId: RevisionId, head: RevisionId): Promise<boolean> {
    if (revisionId.revision > head.revision) return false
    const { memory } = this.follower
    if (memory.includes(head)) return memory.includes(revisionId)
    const commit = await this.store.findCommit(revisionId.revision)
    return commit ? commit.mark === revisionId.mark : !memory.marks.contradicts(revisionId)
  }

  private windowStartMs(): number {
    return this.settings.clock() - this.settings.gcWindowMs
  }
}
