// Converts the changes of the log into the events that a watcher receives.

import { type Filter, matchesFilter } from '../../model/filter.js'
import { isIntegrityFailure, requireIntegrity } from '../../model/integrity.js'
import type { JsonObject } from '../../model/json.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import { isExpired, type Relationship, type Update } from '../../model/relationship.js'
import type { LoggedChange } from '../../store/store.js'
import { MAX_STREAMED_BYTES } from '../request-limits.js'
import type { TokenCodec } from '../zed-token.js'

/** A watch that is started from an event's token continues with the very next event. */
export type WatchEvent = { readonly token: string; readonly metadata?: JsonObject } & (
  | { readonly kind: 'updates'; readonly updates: readonly Update[] }
  | { readonly kind: 'schema' | 'checkpoint' }
)

const MAX_UPDATES = 5000

/**
 * Builds the events of one watcher, and applies its filters. A revision's updates go into one event. If they are too
 * many for one message they are split, and each event's token records how far into the revision it reaches.
 */
export class WatchEventBuilder {
  private firstChange: LoggedChange | undefined
  /** How many relationships of the current revision have been passed, whether or not they matched a filter. */
  private position = 0
  private updates: Update[] = []
  private bytes = 0

  /** `delivered` is how many relationships of the first revision to skip, because an earlier watch has passed them. */
  constructor(
    private readonly tokens: TokenCodec,
    private readonly filters: readonly Filter[],
    private readonly withSchema: boolean,
    private delivered: number,
  ) {}

  *eventsFor(change: LoggedChange): Generator<WatchEvent> {
    const { committedAtMs } = change
    this.firstChange ??= change
    const { metadata, schema } = this.firstChange
    for (const [operation, relationships] of [
      ['delete', change.removed],
      ['touch', change.added],
    ] as const) {
      for (const relationship of relationships) {
        // An expired relationship was already gone, so removing its row is not an event.
        const happened = operation === 'touch' || !isExpired(relationship, committedAtMs)
        if (this.position++ < this.delivered || !happened || !this.matchesFilters(relationship)) continue
        if (operation === 'touch') requireIntegrity(relationship)
        const size = relationshipSize(relationship)
        if (this.updates.length === MAX_UPDATES || (this.bytes > 0 && this.bytes + size > MAX_STREAMED_BYTES)) {
          yield this.flush(this.tokens.encodeMidRevision(change, this.position - 1), metadata)
        }
        this.updates.push({
          operation,
          relationship: isIntegrityFailure(relationship.caveat) ? { ...relationship, caveat: undefined } : relationship,
        })
        this.bytes += size
      }
    }
    if (!change.endsRevision) return
    const schemaFollows = this.withSchema && schema !== undefined
    if (this.updates.length > 0) {
      yield this.flush(
        schemaFollows ? this.tokens.encodeMidRevision(change, this.position) : this.tokens.encode(change),
        metadata,
      )
    }
    if (schemaFollows) yield { kind: 'schema', token: this.tokens.encode(change), metadata }
    this.firstChange = undefined
    this.position = 0
    this.delivered = 0
  }

  private matchesFilters(relationship: Relationship): boolean {
    return this.filters.length === 0 || this.filters.some((filter) => matchesFilter(filter, relationship))
  }

  private flush(token: string, metadata: JsonObject | undefined): WatchEvent {
    const { updates } = this
    this.updates = []
    this.bytes = 0
    return { kind: 'updates', token, metadata, updates }
  }
}
