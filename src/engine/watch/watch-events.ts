import { type Filter, matches } from '../../model/filter.js'
import { isForged, requireGenuine } from '../../model/integrity.js'
import type { JsonObject } from '../../model/json.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import { isExpired, type Relationship, type Update } from '../../model/relationship.js'
import type { LoggedChange } from '../../store/store.js'
import { MOST_STREAMED_BYTES } from '../request-limits.js'
import type { Tokens } from '../zed-token.js'

/** A watch that starts from an event's token continues with the very next event. */
export type WatchEvent = { readonly token: string; readonly metadata?: JsonObject } & (
  | { readonly kind: 'updates'; readonly updates: readonly Update[] }
  | { readonly kind: 'schema' | 'checkpoint' }
)

const MOST_UPDATES = 5000

/** Turns the log into one watcher's events: a revision's updates together, unless they are too many for a message. */
export class WatchEvents {
  private opening: LoggedChange | undefined
  /** The entries of this revision that have been passed, wanted or not. */
  private position = 0
  private updates: Update[] = []
  private bytes = 0

  /** `delivered` is how many entries of the first revision an earlier watch has dealt with. */
  constructor(
    private readonly tokens: Tokens,
    private readonly filters: readonly Filter[],
    private readonly withSchema: boolean,
    private delivered: number,
  ) {}

  *of(change: LoggedChange): Generator<WatchEvent> {
    const { committedAtMs } = change
    this.opening ??= change
    const { metadata, schema } = this.opening
    for (const [operation, relationships] of [
      ['delete', change.removed],
      ['touch', change.added],
    ] as const) {
      for (const relationship of relationships) {
        // A relationship that had expired was already gone, and clearing its row is no event.
        const happened = operation === 'touch' || !isExpired(relationship, committedAtMs)
        if (this.position++ < this.delivered || !happened || !this.wants(relationship)) continue
        if (operation === 'touch') requireGenuine(relationship)
        const size = relationshipSize(relationship)
        if (this.updates.length === MOST_UPDATES || (this.bytes > 0 && this.bytes + size > MOST_STREAMED_BYTES)) {
          yield this.take(this.tokens.within(change, this.position - 1), metadata)
        }
        this.updates.push({
          operation,
          relationship: isForged(relationship.caveat) ? { ...relationship, caveat: undefined } : relationship,
        })
        this.bytes += size
      }
    }
    if (!change.completes) return
    const schemaFollows = this.withSchema && schema !== undefined
    if (this.updates.length > 0) {
      yield this.take(schemaFollows ? this.tokens.within(change, this.position) : this.tokens.of(change), metadata)
    }
    if (schemaFollows) yield { kind: 'schema', token: this.tokens.of(change), metadata }
    this.opening = undefined
    this.position = 0
    this.delivered = 0
  }

  private wants(relationship: Relationship): boolean {
    return this.filters.length === 0 || this.filters.some((filter) => matches(filter, relationship))
  }

  private take(token: string, metadata: JsonObject | undefined): WatchEvent {
    const { updates } = this
    this.updates = []
    this.bytes = 0
    return { kind: 'updates', token, metadata, updates }
  }
}
