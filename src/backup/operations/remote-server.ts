import { fromRelationship } from '../../api/convert/from-wire.js'
import { toRelationship, toUpdate } from '../../api/convert/to-wire.js'
import { Channel } from '../../client/remote/channel.js'
import type { ConnectOptions } from '../../client/connection-options.js'
import { inBatches } from '../../client/import.js'
import { Backoff, isTransient } from '../../client/remote/retry.js'
import { MOST_STREAMED_BYTES } from '../../engine/request-limits.js'
import { CloveError, hasCode, quote } from '../../model/errors.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import type { Relationship, Update } from '../../model/relationship.js'

const USUAL_WRITE_LIMIT = 1000

export interface Head {
  readonly schema: string
  readonly revision: string
}

export interface Page {
  readonly relationships: readonly Relationship[]
  readonly cursor: string
}

/** A failure after which a write may or may not have been stored. */
export const isInDoubt = (error: unknown): boolean => isTransient(error) || hasCode(error, 'deadline_exceeded')

/**
 * A server whose data is being copied out or in, through SpiceDB's standard methods alone. Unlike the library it
 * repeats a write that is in doubt, which is safe while the copy is the only writer of those relationships.
 */
export class Remote {
  readonly channel: Channel
  readonly endpoint: string
  /** The most updates in one write. It drops when the server names a lower limit. */
  writeLimit = USUAL_WRITE_LIMIT
  private readonly maxRetries: number

  constructor(
    options: ConnectOptions,
    private readonly writeTimeoutMs = 60_000,
  ) {
    this.channel = new Channel(options)
    this.endpoint = options.endpoint
    this.maxRetries = options.maxRetries ?? 10
  }

  /** The newest schema and revision, or undefined if no schema has been written. */
  async headIfAny(): Promise<Head | undefined> {
    try {
      const { schemaText: schema, readAt } = await this.channel.unary('ReadSchema', {})
      if (readAt?.token) return { schema, revision: readAt.token }
    } catch (error) {
      if (hasCode(error, 'no_schema', 'not_found')) return undefined
      throw error
    }
    throw this.tooOld('gives no revision with its schema')
  }

  async head(): Promise<Head> {
    const head = await this.headIfAny()
    if (!head) throw new CloveError('no_schema', `${quote(this.endpoint)} has no schema, so there is nothing to copy`)
    return head
  }

  /** Every relationship at exactly this revision, or those after the cursor. */
  async *pages(revision: string, { cursor = '', pageLimit = 0 } = {}): AsyncIterable<Page> {
    const request = {
      consistency: { atExactSnapshot: { token: revision } },
      optionalLimit: pageLimit,
      optionalCursor: cursor ? { token: cursor } : undefined,
    }
    for await (const pages of this.channel.stream('ExportBulkRelationships', request)) {
      for (const { relationships, afterResultCursor } of pages) {
        if (relationships.length === 0) continue
        if (!afterResultCursor?.token) throw this.tooOld('gives no cursor with its export')
        yield { relationships: relationships.map(fromRelationship), cursor: afterResultCursor.token }
      }
    }
  }

  /** Gives the revision. */
  async writeSchema(schema: string): Promise<string> {
    const { writtenAt } = await this.repeating(() => this.channel.unary('WriteSchema', { schema }))
    return writtenAt?.token ?? ''
  }

  /** Creates all or none, in one attempt. */
  import(relationships: readonly Relationship[], perMessage?: number): Promise<number> {
    async function* messages(): Parameters<Channel['import']>[0] {
      for await (const batch of inBatches(relationships, (each) => each, perMessage))
        yield { relationships: batch.map(toRelationship) }
    }
    return this.channel.import(messages())
  }

  /** Applies updates of distinct keys in order, in as few writes as the server takes. Gives the last revision. */
  async write(updates: readonly Update[]): Promise<string> {
    let revision = ''
    for (let next = 0; next < updates.length; ) {
      const part = withinBytes(updates.slice(next, next + this.writeLimit))
      try {
        const { writtenAt } = await this.repeating(() =>
          this.channel.unary('WriteRelationships', { updates: part.map(toUpdate) }, { silenceMs: this.writeTimeoutMs }),
        )
        revision = writtenAt?.token ?? ''
        next += part.length
      } catch (error) {
        const limit = hasCode(error, 'too_many_updates') ? Number(error.details.maximum_updates_allowed) : 0
        if (!(limit > 0 && limit < part.length)) throw error
        this.writeLimit = limit
      }
    }
    return revision
  }

  close(): void {
    this.channel.close()
  }

  private async repeating<T>(write: () => Promise<T>): Promise<T> {
    const backoff = new Backoff(this.maxRetries, {})
    for (;;) {
      try {
        return await write()
      } catch (error) {
        if (!isInDoubt(error)) throw error
        await backoff.after(error)
        // A server that stays away ends the work here, or each retry would wait for a connection all over again.
        await this.headIfAny()
      }
    }
  }

  private tooOld(fault: string): CloveError {
    return new CloveError('unimplemented', `${quote(this.endpoint)} ${fault}, so it cannot be copied; upgrade it`)
  }
}

/** As many of the first updates as fit in one message, and at least one. */
function withinBytes(updates: readonly Update[]): readonly Update[] {
  let bytes = 0
  const excess = updates.findIndex(({ relationship }) => {
    bytes += relationshipSize(relationship)
    return bytes > MOST_STREAMED_BYTES
  })
  return excess < 0 ? updates : updates.slice(0, Math.max(1, excess))
}
