// Writes the source's changes to the target, in step 3 of a migration. migrate.ts explains how the journal makes this
// safe to resume.

import type { RemoteServer } from '../backup/operations/remote-server.js'
import type { WatchEvent } from '../engine/watch/watch-events.js'
import type { Update } from '../model/relationship.js'
import { formatKey } from '../model/relationship-text.js'
import type { Journal } from './journal.js'
import { readSchemaAt } from './schemas.js'
import { changeDigest, SeenChanges } from './seen-changes.js'

/**
 * Applies the source's changes to the target in their order, and skips those that it remembers having applied.
 *
 * Whole transactions are merged into one write while they fit, so the target steps from one state of the source to a
 * later one. After a crash, `apply` writes no relationship until it has collected every update that was in doubt.
 */
export class Replayer {
  readonly seen: SeenChanges
  /** The token of the last event that was not a repeat. A new watch continues from here. */
  lastToken: string
  private pending: Update[] = []

  constructor(
    private readonly source: RemoteServer,
    private readonly target: RemoteServer,
    private readonly journal: Journal,
  ) {
    this.lastToken = journal.state.revision
    this.seen = new SeenChanges(journal.state.seen)
  }

  /** Returns true if the events held a new change, and not only checkpoints and repeats. */
  async apply(events: readonly WatchEvent[]): Promise<boolean> {
    let changed = false
    for (const event of events) {
      if (event.kind !== 'checkpoint') {
        const digest = changeDigest(event)
        if (this.seen.has(digest)) continue
        await this.applyChange(event, digest)
        changed = true
      }
      this.lastToken = event.token
    }
    if (this.coversInDoubtUpdates) await this.flush()
    return changed
  }

  /** Writes the schema of the journal's revision, if the journal says that the target may still lack it. */
  async writeDueSchema(): Promise<void> {
    const { schemaDue, revision } = this.journal.state
    if (!schemaDue) return
    const targetRevision = await this.target.writeSchema(await readSchemaAt(this.source, revision))
    await this.journal.save({ schemaDue: false, targetRevision, changes: this.journal.state.changes + 1 })
  }

  /** Writes the pending updates, and advances the journal to `lastToken`. */
  async flush(): Promise<void> {
    const { journal, pending } = this
    if (pending.length > 0) {
      await journal.save({ inDoubt: pending.length })
      const targetRevision = await this.target.write(mergeUpdates(pending))
      journal.updateInMemory({ targetRevision, inDoubt: 0, changes: journal.state.changes + pending.length })
      this.pending = []
    }
    journal.updateInMemory({ revision: this.lastToken, seen: this.seen.serialize() })
  }

  /**
   * A flush records every digest in `seen` as applied. So this change's digest is added only after the earlier changes
   * have been flushed.
   */
  private async applyChange(change: WatchEvent, digest: string): Promise<void> {
    if (change.kind === 'updates') {
      if (this.pending.length + change.updates.length > this.target.writeLimit && this.coversInDoubtUpdates)
        await this.flush()
      this.seen.add(digest)
      for (const update of change.updates) this.pending.push(update)
    } else {
      await this.flush()
      this.seen.add(digest)
      await this.journal.save({ revision: change.token, seen: this.seen.serialize(), schemaDue: true })
      await this.writeDueSchema()
    }
  }

  private get coversInDoubtUpdates(): boolean {
    return this.pending.length >= this.journal.state.inDoubt
  }
}

/**
 * Returns the last update of each relationship, with creates turned into touches so that the write can be repeated.
 * Deletions come first, in case one transaction has to be split into several writes.
 */
function mergeUpdates(updates: readonly Update[]): Update[] {
  const last = [...new Map(updates.map((update) => [formatKey(update.relationship), update])).values()]
  const deletions = last
    .filter(({ operation }) => operation === 'delete')
    .map(({ operation, relationship: { caveat, expiresAt, ...key } }) => ({ operation, relationship: key }))
  const touches = last
    .filter(({ operation }) => operation !== 'delete')
    .map(({ relationship }): Update => ({ operation: 'touch', relationship }))
  return [...deletions, ...touches]
}
