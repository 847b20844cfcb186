import type { Relationship } from '../../model/relationship.js'
import type { Revision } from '../../model/revision.js'
import { type LoggedChange, revisionCollected } from '../store.js'
import { fromRow, ROW_COLUMNS, type Row } from './rows.js'

/** Where a row of the log has the revision that created or deleted it. What orders it within that revision follows. */
export const LOGGED_AT = ROW_COLUMNS.length

export type Side = 'created' | 'deleted'
export type RevisionRow = readonly [
  revision: Revision,
  mark: number,
  committedAtMs: number,
  metadata: string | null,
  hasSchema: boolean | 0 | 1,
]

/** The tables, for one range of revisions. */
export interface LogSource {
  /** The next few. */
  revisions(after: Revision): Promise<readonly RevisionRow[]>
  /** The next rows that the range created, or deleted without replacing, in order. */
  rows(side: Side, last: Row | undefined): Promise<{ readonly rows: readonly Row[]; readonly more: boolean }>
  schema(revision: Revision): Promise<string>
}

class RowQueue {
  private rows: readonly Row[] = []
  private taken = 0
  private more = true

  constructor(
    private readonly source: LogSource,
    private readonly side: Side,
  ) {}

  /** Whether there are more rows of this revision. */
  async has(revision: Revision): Promise<boolean> {
    if (this.taken === this.rows.length && this.more) {
      ;({ rows: this.rows, more: this.more } = await this.source.rows(this.side, this.rows.at(-1)))
      this.taken = 0
    }
    return this.rows[this.taken]?.[LOGGED_AT] === revision
  }

  take(revision: Revision): Relationship[] {
    const start = this.taken
    while (this.rows[this.taken]?.[LOGGED_AT] === revision) this.taken++
    return this.rows.slice(start, this.taken).map(fromRow)
  }
}

/** Merges revisions with their rows, a page at a time. */
export async function* readLog(source: LogSource, after: Revision, through: Revision): AsyncIterable<LoggedChange> {
  const deleted = new RowQueue(source, 'deleted')
  const created = new RowQueue(source, 'created')
  for (let reached = after; reached < through; ) {
    const [page] = await Promise.all([source.revisions(reached), deleted.has(reached + 1), created.has(reached + 1)])
    if (page.length === 0) throw revisionCollected(reached)
    for (const [revision, mark, committedAtMs, metadata, hasSchema] of page) {
      if (revision !== ++reached) throw revisionCollected(reached - 1)
      let opening: Pick<LoggedChange, 'schema' | 'metadata'> = {
        ...(hasSchema && { schema: await source.schema(revision) }),
        ...(metadata !== null && { metadata: JSON.parse(metadata) }),
      }
      for (let completes = false; !completes; opening = {}) {
        const removed = (await deleted.has(revision)) ? deleted.take(revision) : []
        const removedAll = !(await deleted.has(revision))
        const added = removedAll && (await created.has(revision)) ? created.take(revision) : []
        completes = removedAll && !(await created.has(revision))
        yield { revision, mark, committedAtMs, ...opening, removed, added, completes }
      }
    }
  }
}
