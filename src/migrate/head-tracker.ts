// Proves that a migration's replay has reached a given head revision of the source (step 4 in migrate.ts).

import type { RemoteServer } from '../backup/operations/remote-server.js'
import { watchChanges } from './watch-changes.js'

const MAX_TOKENS = 100_000

/**
 * Tells whether the replay's watch has reached the revision that was the source's head at some moment.
 *
 * Tokens have no order that a client may rely on, and a watch need not mention the head's own token. So the tracker
 * starts a second watch from the head. A token that both watches have seen lies at or after the head, and `isReached`
 * turns true only on such a token.
 */
export class HeadTracker {
  isReached = false
  private readonly replayTokens = new Set<string>()
  private readonly tokensFromHead = new Set<string>()
  private readonly secondWatch = new AbortController()

  /** `replayToken` is the token up to which the replay has come. */
  constructor(
    source: RemoteServer,
    readonly head: string,
    replayToken: string,
  ) {
    this.record(head, this.tokensFromHead, this.replayTokens)
    this.recordReplayToken(replayToken)
    // If the second watch fails, the head may never count as reached. The replay's own watch reports the cause.
    if (!this.isReached) this.watchFromHead(source).catch(() => {})
  }

  recordReplayToken(token: string): void {
    this.record(token, this.replayTokens, this.tokensFromHead)
  }

  close(): void {
    this.secondWatch.abort()
  }

  private async watchFromHead(source: RemoteServer): Promise<void> {
    for await (const events of watchChanges(source, this.head, this.secondWatch.signal)) {
      for (const { token } of events) this.record(token, this.tokensFromHead, this.replayTokens)
      // Checkpoints can differ from watch to watch, but every watch sees a change. So one change is enough to match on.
      if (this.isReached || events.some(({ kind }) => kind !== 'checkpoint')) return
    }
  }

  private record(token: string, own: Set<string>, other: ReadonlySet<string>): void {
    this.isReached ||= other.has(token)
    if (own.size === MAX_TOKENS) for (const old of [...own].slice(0, MAX_TOKENS / 2)) own.delete(old)
    own.add(token)
  }
}
