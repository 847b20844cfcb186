// Builds the change log from the tables of a SQL store. There is no log table: each relationship row records the
// revisions that created and deleted it, and this module merges those rows with the list of revisions.

import type { Relationship } from '../../model/relationship.js'
import type { Revision } from '../../model/revision.js'
import { type LoggedChange, revisionCollectedError } from '../store.js'
import { fromRow, ROW_COLUMNS, type Row } from './rows.js'

/**
 * The index, in a log row, of the revision that created or deleted it. The values after it order the rows within that
 * revision.
 */
export const REVISION_COLUMN = ROW_COLUMNS.length

export type ChangeKind = 'created' | 'deleted'
export type RevisionRow = readonly [
  revision: Revision,
  mark: number,
  committedAtMs: number,
  metadata: string | null,
  hasSchema: boolean | 0 | 1,
]

/** The queries that a store provides for reading one range of revisions. */
export interface LogSource {
  /** Returns the next page of revisions, in order. */
  revisions(after: Revision): Promise<readonly RevisionRow[]>
  /**
   * Returns the next page, after `last`, of the rows that the range created, or of those that it deleted without
   * replacing them. Rows come in order of revision.
   */
  rows(kind: ChangeKind, last: Row | undefined): Promise<{ readonly rows: readonly Row[]; readonly hasMore: boolean }>
  schema(revision: Revision): Promise<string>
}

/** Buffers the created or the deleted rows of a `LogSource` a page at a time, and hands them out by revision. */
class RowQueue {
  private rows: readonly Row[] = []
  private taken = 0
  private hasMore = true

  constructor(
    private readonly source: LogSource,
    private readonly kind: ChangeKind,
  ) {}

  /** Returns whether any rows of this revision remain. Fetches the next page if the buffer is empty. */
  async has(revision: Revision): Promise<boolean> {
    if (this.taken === this.rows.length && this.hasMore) {
      ;({ rows: this.rows, hasMore: this.hasMore } = await this.source.rows(this.kind, this.rows.at(-1)))
      this.taken = 0
    }
    return this.rows[this.taken]?.[REVISION_COLUMN] === revision
  }

  take(revision: Revision): Relationship[] {
    const start = this.taken
    while (this.rows[this.taken]?.[REVISION_COLUMN] === revision) this.taken++
    return this.rows.slice(start, this.taken).map(fromRow)
  }
}

/**
 * Merges revisions with their rows, a page at a time. Throws if a revision in the range is missing, and never skips
 * one.
 */
export async function* mergeLog(source: LogSource, after: Revision, through: Revision): AsyncIterable<LoggedChange> {
  const deleted = new RowQueue(source, 'deleted')
  const created = new RowQueue(source, 'created')
  for (let lastRead = after; lastRead < through; ) {
    const [page] = await Promise.all([source.revisions(lastRead), deleted.has(lastRead + 1), created.has(lastRead + 1)])
    if (page.length === 0) throw revisionCollectedError(lastRead)
    for (const [revision, mark, committedAtMs, metadata, hasSchema] of page) {
      if (revision !== ++lastRead) throw revisionCollectedError(lastRead - 1)
      let header: Pick<LoggedChange, 'schema' | 'metadata'> = {
        ...(hasSchema && { schema: await source.schema(revision) }),
        ...(metadata !== null && { metadata: JSON.parse(metadata) }),
      }
      for (let endsRevision = false; !endsRevision; header = {}) {
        const removed = (await deleted.has(revision)) ? deleted.take(revision) : []
        const removedAll = !(await deleted.has(revision))
        const added = removedAll && (await created.has(revision)) ? created.take(revision) : []
        endsRevision = removedAll && !(await created.has(revision))
        yield { revision, mark, committedAtMs, ...header, removed, added, endsRevision }
      }
    }
  }
}
