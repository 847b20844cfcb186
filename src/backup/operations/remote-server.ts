// The client through which backups, restores and the live migration talk to a running SpiceDB or Clove.

import { fromRelationship } from '../../api/convert/from-wire.js'
import { toRelationship, toUpdate } from '../../api/convert/to-wire.js'
import type { ConnectOptions } from '../../client/connection-options.js'
import { inBatches } from '../../client/import.js'
import { Channel } from '../../client/remote/channel.js'
import { Backoff, isTransient } from '../../client/remote/retry.js'
import { MAX_STREAMED_BYTES } from '../../engine/request-limits.js'
import { CloveError, hasCode, quote } from '../../model/errors.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import type { Relationship, Update } from '../../model/relationship.js'

const DEFAULT_WRITE_LIMIT = 1000

export interface SchemaAtHead {
  readonly schema: string
  readonly revision: string
}

export interface ExportPage {
  readonly relationships: readonly Relationship[]
  readonly cursor: string
}

/**
 * Returns true for a failure after which a write may or may not have been stored. It also returns true for a transient
 * rejection, such as a rate limit, which stored nothing.
 */
export const isInDoubt = (error: unknown): boolean => isTransient(error) || hasCode(error, 'deadline_exceeded')

/**
 * A server whose data is being copied out or in, through SpiceDB's standard methods alone.
 *
 * Unlike the library, it retries a write that is in doubt. That is safe as long as the copy is the only writer of those
 * relationships.
 */
export class RemoteServer {
  readonly channel: Channel
  readonly endpoint: string
  /** The maximum number of updates in one write. It drops when the server reports a lower limit. */
  writeLimit = DEFAULT_WRITE_LIMIT
  private readonly maxRetries: number

  constructor(
    options: ConnectOptions,
    private readonly writeTimeoutMs = 60_000,
  ) {
    this.channel = new Channel(options)
    this.endpoint = options.endpoint
    this.maxRetries = options.maxRetries ?? 10
  }

  /** Returns the newest schema and revision, or undefined if no schema has been written. */
  async headIfAny(): Promise<SchemaAtHead | undefined> {
    try {
      const { schemaText: schema, readAt } = await this.channel.unary('ReadSchema', {})
      if (readAt?.token) return { schema, revision: readAt.token }
    } catch (error) {
      if (hasCode(error, 'no_schema', 'not_found')) return undefined
      throw error
    }
    throw this.serverTooOldError('gives no revision with its schema')
  }

  async head(): Promise<SchemaAtHead> {
    const head = await this.headIfAny()
    if (!head) throw new CloveError('no_schema', `${quote(this.endpoint)} has no schema, so there is nothing to copy`)
    return head
  }

  /** Exports every relationship at exactly this revision, or those after the cursor. */
  async *exportPages(revision: string, { cursor = '', pageLimit = 0 } = {}): AsyncIterable<ExportPage> {
    const request = {
      consistency: { atExactSnapshot: { token: revision } },
      optionalLimit: pageLimit,
      optionalCursor: cursor ? { token: cursor } : undefined,
    }
    for await (const pages of this.channel.stream('ExportBulkRelationships', request)) {
      for (const { relationships, afterResultCursor } of pages) {
        if (relationships.length === 0) continue
        if (!afterResultCursor?.token) throw this.serverTooOldError('gives no cursor with its export')
        yield { relationships: relationships.map(fromRelationship), cursor: afterResultCursor.token }
      }
    }
  }

  /** Returns the revision of the write. */
  async writeSchema(schema: string): Promise<string> {
    const { writtenAt } = await this.retryWrite(() => this.channel.unary('WriteSchema', { schema }))
    return writtenAt?.token ?? ''
  }

  /** Creates all of the relationships or none, and does not retry. */
  import(relationships: readonly Relationship[], perMessage?: number): Promise<number> {
    async function* messages(): Parameters<Channel['import']>[0] {
      for await (const batch of inBatches(relationships, (each) => each, perMessage))
        yield { relationships: batch.map(toRelationship) }
    }
    return this.channel.import(messages())
  }

  /**
   * Applies updates in order, in as few writes as the server accepts, and returns the last revision. No two updates may
   * be of the same relationship.
   */
  async write(updates: readonly Update[]): Promise<string> {
    let revision = ''
    for (let next = 0; next < updates.length; ) {
      const batch = takeOneMessage(updates.slice(next, next + this.writeLimit))
      try {
        const { writtenAt } = await this.retryWrite(() =>
          this.channel.unary(
            'WriteRelationships',
            { updates: batch.map(toUpdate) },
            { idleTimeoutMs: this.writeTimeoutMs },
          ),
        )
        revision = writtenAt?.token ?? ''
        next += batch.length
      } catch (error) {
        const limit = hasCode(error, 'too_many_updates') ? Number(error.details.maximum_updates_allowed) : 0
        if (!(limit > 0 && limit < batch.length)) throw error
        this.writeLimit = limit
      }
    }
    return revision
  }

  close(): void {
    this.channel.close()
  }

  private async retryWrite<T>(write: () => Promise<T>): Promise<T> {
    const backoff = new Backoff(this.maxRetries, {})
    for (;;) {
      try {
        return await write()
      } catch (error) {
        if (!isInDoubt(error)) throw error
        await backoff.waitOrThrow(error)
        // If the server stays unreachable, this read throws and ends the retries. Otherwise each retry would wait for a
        // connection all over again.
        await this.headIfAny()
      }
    }
  }

  private serverTooOldError(problem: string): CloveError {
    return new CloveError('unimplemented', `${quote(this.endpoint)} ${problem}, so it cannot be copied; upgrade it`)
  }
}

/** Returns as many of the first updates as fit in one message, and at least one. */
function takeOneMessage(updates: readonly Update[]): readonly Update[] {
  let bytes = 0
  const firstExcess = updates.findIndex(({ relationship }) => {
    bytes += relationshipSize(relationship)
    return bytes > MAX_STREAMED_BYTES
  })
  return firstExcess < 0 ? updates : updates.slice(0, Math.max(1, firstExcess))
}
