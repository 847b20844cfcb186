import type { WatchEvent } from '../engine/watch/watch-events.js'
import type { Update } from '../model/relationship.js'
import { formatKey } from '../model/relationship-text.js'
import type { Remote } from '../backup/operations/remote-server.js'
import { schemaAt } from './schemas.js'
import { digestOf, SeenChanges } from './seen-changes.js'
import type { Journal } from './journal.js'

/**
 * Applies the source's changes to the target in their order. Whole transactions are merged into one write while they
 * fit, so the target steps from one state of the source to a later one.
 *
 * Before each write the journal records how many updates it covers. After a crash those are merged again, since
 * replaying only some of them could bring back a grant that the rest had revoked.
 */
export class Replay {
  readonly seen: SeenChanges
  /** The token of the last event that was not a repeat. A new watch continues from here. */
  through: string
  private gathered: Update[] = []

  constructor(
    private readonly source: Remote,
    private readonly target: Remote,
    private readonly journal: Journal,
  ) {
    this.through = journal.state.revision
    this.seen = new SeenChanges(journal.state.seen)
  }

  /** Returns true if the events held a new change, and not only checkpoints and repeats. */
  async apply(events: readonly WatchEvent[]): Promise<boolean> {
    let changed = false
    for (const event of events) {
      if (event.kind !== 'checkpoint') {
        const digest = digestOf(event)
        if (this.seen.has(digest)) continue
        await this.applyChange(event, digest)
        changed = true
      }
      this.through = event.token
    }
    if (this.coversDoubt) await this.flush()
    return changed
  }

  async writeDueSchema(): Promise<void> {
    const { schemaDue, revision } = this.journal.state
    if (!schemaDue) return
    const targetRevision = await this.target.writeSchema(await schemaAt(this.source, revision))
    await this.journal.save({ schemaDue: false, targetRevision, changes: this.journal.state.changes + 1 })
  }

  async flush(): Promise<void> {
    const { journal, gathered } = this
    if (gathered.length > 0) {
      await journal.save({ inDoubt: gathered.length })
      const targetRevision = await this.target.write(netEffectOf(gathered))
      journal.note({ targetRevision, inDoubt: 0, changes: journal.state.changes + gathered.length })
      this.gathered = []
    }
    journal.note({ revision: this.through, seen: this.seen.forSaving() })
  }

  /** A flush saves every digest in `seen` as applied. So this change's digest is added only after earlier ones are flushed. */
  private async applyChange(change: WatchEvent, digest: string): Promise<void> {
    if (change.kind === 'updates') {
      if (this.gathered.length + change.updates.length > this.target.writeLimit && this.coversDoubt) await this.flush()
      this.seen.add(digest)
      for (const update of change.updates) this.gathered.push(update)
    } else {
      await this.flush()
      this.seen.add(digest)
      await this.journal.save({ revision: change.token, seen: this.seen.forSaving(), schemaDue: true })
      await this.writeDueSchema()
    }
  }

  private get coversDoubt(): boolean {
    return this.gathered.length >= this.journal.state.inDoubt
  }
}

/** The last update of each key. Deletions lead, for when one transaction takes several writes. */
function netEffectOf(updates: readonly Update[]): Update[] {
  const last = [...new Map(updates.map((update) => [formatKey(update.relationship), update])).values()]
  const deletions = last
    .filter(({ operation }) => operation === 'delete')
    .map(({ operation, relationship: { caveat, expiresAt, ...key } }) => ({ operation, relationship: key }))
  const touches = last
    .filter(({ operation }) => operation !== 'delete')
    .map(({ relationship }): Update => ({ operation: 'touch', relationship }))
  return [...deletions, ...touches]
}
