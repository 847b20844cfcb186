// Snapshot reads on PostgreSQL. Every read of a schema or of relationships is wrapped in a test that the server has the
// requested revision, which is what makes it safe to read from a replica or during garbage collection.

import { CloveError } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import type { Revision, RevisionId } from '../../model/revision.js'
import {
  type Commit,
  type RelationshipPages,
  revisionCollectedError,
  revisionLostError,
  type SnapshotReader,
} from '../store.js'
import { beingRestoredError, TABLES_ARE_COMPLETE } from './migrations.js'
import { FORCE_INDEX_SCANS, type QueryRunner, readEach, readInOrder, selectSchema } from './reads.js'
import type { SessionPool } from './session-pool.js'
import { joinSql, type Sql, sql } from './sql.js'

/** This is well under the length of the longest string that Node can hold. */
const MAX_REPLY_BYTES = 256 * 1024 * 1024

/**
 * Returns a query runner that keeps the invariant of `SnapshotReader`.
 *
 * Each query is wrapped in tests: that no restore is in progress, that `oldestNeeded` has not been garbage collected,
 * and that the server has all of `revisionIds`. The tests and the query are one statement, so they see the same
 * database snapshot. A lagging replica, garbage collection or a restore therefore makes the query fail. None of them
 * can make it return partial results, or rows of another history.
 */
export function queryRunnerAt(
  pool: SessionPool,
  revisionIds: readonly RevisionId[],
  oldestNeeded: Revision = revisionIds[0].revision,
): QueryRunner {
  const existsChecks = revisionIds.map(
    ({ revision, mark }) => sql`EXISTS (SELECT FROM clove_revisions WHERE revision = ${revision} AND mark = ${mark})`,
  )
  const guarded = (
    query: Sql,
  ): Sql => sql`SELECT CASE WHEN octet_length(reply) > ${MAX_REPLY_BYTES} THEN 'large' ELSE reply END
    FROM (SELECT CASE
      WHEN NOT (${TABLES_ARE_COMPLETE}) OR NOT EXISTS (SELECT FROM clove_collection) THEN 'incomplete'
      WHEN ${oldestNeeded} < (SELECT oldest_revision FROM clove_collection) THEN 'collected'
      WHEN ${joinSql(existsChecks, ' AND ')} THEN (${query})::text
      ELSE 'lost' END AS reply OFFSET 0) guarded`
  return async (queries) =>
    (await pool.run([FORCE_INDEX_SCANS, ...queries.map(guarded)])).slice(1).map((reply) => {
      if (reply === 'incomplete') throw beingRestoredError()
      if (reply === 'collected') throw revisionCollectedError(oldestNeeded)
      if (reply === 'lost') throw revisionLostError(revisionIds[0].revision)
      if (reply === 'large')
        throw new CloveError('resource_exhausted', `one read may bring at most ${MAX_REPLY_BYTES} bytes`)
      return JSON.parse(reply)
    })
}

/** Reads snapshots from one server, which may be the primary or a replica. */
export class PostgresReader implements SnapshotReader {
  constructor(protected readonly readPool: SessionPool) {}

  async findCommit(revision: Revision): Promise<Commit | undefined> {
    if (!Number.isSafeInteger(revision)) return undefined
    const [reply] = await this.readPool.run([
      sql`SELECT (SELECT json_build_object('revision', revision, 'mark', mark, 'committedAtMs', committed_at_ms)
        FROM clove_revisions WHERE revision = ${revision} AND revision >= (SELECT oldest_revision FROM clove_collection))`,
    ])
    return JSON.parse(reply) ?? undefined
  }

  async schemaAt(at: RevisionId): Promise<string> {
    return (await queryRunnerAt(this.readPool, [at])<string>([selectSchema(at.revision)]))[0]
  }

  read(filter: Filter, at: RevisionId, after?: RelationshipKey): RelationshipPages {
    return readInOrder(queryRunnerAt(this.readPool, [at]), filter, at.revision, after)
  }

  readEach(filters: readonly Filter[], at: RevisionId, limit: number): Promise<Relationship[][]> {
    return readEach(queryRunnerAt(this.readPool, [at]), filters, at.revision, limit)
  }

  close(): Promise<void> {
    return this.readPool.close()
  }
}
