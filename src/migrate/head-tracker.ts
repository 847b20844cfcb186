import { v1 } from '@authzed/authzed-node'
import { watchEvents } from '../client/remote/from-responses.js'
import type { WatchEvent } from '../engine/watch/watch-events.js'
import type { Remote } from '../backup/operations/remote-server.js'

const MOST_TOKENS = 100_000

export async function* changesAfter(
  { channel }: Remote,
  token: string,
  signal: AbortSignal,
): AsyncGenerator<WatchEvent[], undefined> {
  const request = { optionalStartCursor: { token }, optionalUpdateKinds: [v1.WatchKind.INCLUDE_SCHEMA_UPDATES] }
  for await (const messages of channel.watch(request, { signal })) yield messages.flatMap(watchEvents)
}

/**
 * The source's head at some moment, and whether a follower has passed it. Tokens have no order that a client may rely
 * on, and a watch need not mention the head's own. So a second watch starts from the head: a token that both watches
 * have seen lies at or beyond it.
 */
export class Landmark {
  reached = false
  private readonly passed = new Set<string>()
  private readonly beyond = new Set<string>()
  private readonly scouting = new AbortController()

  /** `followed` is where the follower stands now. */
  constructor(
    source: Remote,
    readonly head: string,
    followed: string,
  ) {
    this.see(head, this.beyond, this.passed)
    this.pass(followed)
    // If the second watch fails, this landmark is never reached; the follower's own watch reports the cause.
    if (!this.reached) this.scout(source).catch(() => {})
  }

  pass(token: string): void {
    this.see(token, this.passed, this.beyond)
  }

  close(): void {
    this.scouting.abort()
  }

  private async scout(source: Remote): Promise<void> {
    for await (const events of changesAfter(source, this.head, this.scouting.signal)) {
      for (const { token } of events) this.see(token, this.beyond, this.passed)
      // Checkpoints can differ from watch to watch, but every watch meets a change.
      if (this.reached || events.some(({ kind }) => kind !== 'checkpoint')) return
    }
  }

  private see(token: string, own: Set<string>, other: ReadonlySet<string>): void {
    this.reached ||= other.has(token)
    if (own.size === MOST_TOKENS) for (const old of [...own].slice(0, MOST_TOKENS / 2)) own.delete(old)
    own.add(token)
  }
}
