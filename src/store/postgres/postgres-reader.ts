import { CloveError } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import type { Point, Revision } from '../../model/revision.js'
import { type Commit, type Pages, revisionCollected, revisionLost, type SnapshotReader } from '../store.js'
import type { Pool } from './session-pool.js'
import { type Ask, readEach, readInOrder, STAY_ON_INDEXES, selectSchema } from './reads.js'
import { joined, type Sql, sql } from './sql.js'
import { beingRestored, IS_WHOLE } from './migrations.js'

/** Well under the longest string that Node can hold. */
const MOST_REPLY_BYTES = 256 * 1024 * 1024

/**
 * Each query tests, in its own snapshot, that the server holds the points and has not collected `keptFrom`. So neither
 * a replica that lags, nor collection, nor a restore can make it give a part, or rows of another history.
 */
export function askAt(pool: Pool, points: readonly Point[], keptFrom: Revision = points[0].revision): Ask {
  const held = points.map(
    ({ revision, mark }) => sql`EXISTS (SELECT FROM clove_revisions WHERE revision = ${revision} AND mark = ${mark})`,
  )
  const guarded = (
    query: Sql,
  ): Sql => sql`SELECT CASE WHEN octet_length(reply) > ${MOST_REPLY_BYTES} THEN 'large' ELSE reply END
    FROM (SELECT CASE
      WHEN NOT (${IS_WHOLE}) OR NOT EXISTS (SELECT FROM clove_collection) THEN 'incomplete'
      WHEN ${keptFrom} < (SELECT oldest_revision FROM clove_collection) THEN 'collected'
      WHEN ${joined(held, ' AND ')} THEN (${query})::text
      ELSE 'lost' END AS reply OFFSET 0) guarded`
  return async (queries) =>
    (await pool.run([STAY_ON_INDEXES, ...queries.map(guarded)])).slice(1).map((reply) => {
      if (reply === 'incomplete') throw beingRestored()
      if (reply === 'collected') throw revisionCollected(keptFrom)
      if (reply === 'lost') throw revisionLost(points[0].revision)
      if (reply === 'large')
        throw new CloveError('resource_exhausted', `one read may bring at most ${MOST_REPLY_BYTES} bytes`)
      return JSON.parse(reply)
    })
}

/** Reads a primary or a replica. */
export class PostgresReader implements SnapshotReader {
  constructor(protected readonly reads: Pool) {}

  async commit(revision: Revision): Promise<Commit | undefined> {
    if (!Number.isSafeInteger(revision)) return undefined
    const [reply] = await this.reads.run([
      sql`SELECT (SELECT json_build_object('revision', revision, 'mark', mark, 'committedAtMs', committed_at_ms)
        FROM clove_revisions WHERE revision = ${revision} AND revision >= (SELECT oldest_revision FROM clove_collection))`,
    ])
    return JSON.parse(reply) ?? undefined
  }

  async schemaAt(at: Point): Promise<string> {
    return (await askAt(this.reads, [at])<string>([selectSchema(at.revision)]))[0]
  }

  read(filter: Filter, at: Point, after?: RelationshipKey): Pages {
    return readInOrder(askAt(this.reads, [at]), filter, at.revision, after)
  }

  readEach(filters: readonly Filter[], at: Point, limit: number): Promise<Relationship[][]> {
    return readEach(askAt(this.reads, [at]), filters, at.revision, limit)
  }

  close(): Promise<void> {
    return this.reads.close()
  }
}
