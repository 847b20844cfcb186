import { keyFields, type RelationshipKey } from '../../model/relationship.js'
import type { Revision } from '../../model/revision.js'
import { NEVER, ROW_COLUMNS, type Row, type ShortRow, toRow } from '../sql/rows.js'
import type { Tip } from '../sql/pending-head.js'
import type { Change } from '../store.js'
import type { Statement } from './pipeline.js'
import { byPrimaryKey, liveRowsOf } from './reads.js'
import { raw, type Sql, sql } from './sql.js'

const COPY_ROWS = raw(
  `COPY clove_relationships (created_revision, ordinal, deleted_revision, ${ROW_COLUMNS}) FROM STDIN`,
)
const ESCAPES: Readonly<Record<string, string>> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' }
const NEEDS_ESCAPE = /[\\\t\n\r]/g

interface NewRow {
  readonly created: Revision
  readonly ordinal: number
  deleted: Revision
  readonly row: ShortRow
}

function copyField(value: Row[number]): string | number {
  if (value === null) return '\\N'
  return typeof value === 'string' ? value.replace(NEEDS_ESCAPE, (character) => ESCAPES[character]) : value
}

/** Fails in the server if a row is not there, since the commit may be in the same round trip. */
function endRows(keys: readonly RelationshipKey[], revisions: readonly Revision[]): Sql {
  // `OFFSET 0` keeps the planner from merging the search for the rows into the outer join.
  return sql`WITH ended AS (
      UPDATE clove_relationships r SET deleted_revision = (${revisions}::bigint[])[f.place]
      FROM (SELECT r.created_revision, r.ordinal, f.place FROM ${liveRowsOf(keys)} OFFSET 0) f
      WHERE ${byPrimaryKey(['created_revision', 'ordinal'])} RETURNING 1)
    SELECT 1 / (count(*) = ${keys.length})::integer FROM ended`
}

/** Turns a transaction's changes into a fixed number of statements, however many revisions they hold. */
export class Appends {
  /** Orders the rows of a revision. */
  private ordinal = 0

  constructor(private readonly tip: Tip) {}

  statementsFor(changes: readonly Change[]): Statement[] {
    const statements: Statement[] = []
    const opened: Change[] = []
    const ended: RelationshipKey[] = []
    const endedAt: Revision[] = []
    const rows: NewRow[] = []
    // A row that a later change removes is written as already deleted.
    const live = changes.some(({ removed }, index) => index > 0 && removed.length > 0)
      ? new Map<string, NewRow>()
      : undefined
    for (const change of changes) {
      const { revision, schema, removed, added } = change
      if (this.tip.advance(change)) opened.push(change)
      if (schema !== undefined)
        statements.push(sql`INSERT INTO clove_schemas VALUES (${revision}, ${JSON.stringify(schema)})`)
      for (const key of removed) {
        const own = live?.get(keyFields(key).join(' '))
        if (own?.deleted === NEVER) own.deleted = revision
        else endedAt[ended.push(key) - 1] = revision
      }
      for (const relationship of added) {
        const row = { created: revision, ordinal: this.ordinal++, deleted: NEVER, row: toRow(relationship) }
        rows.push(row)
        live?.set(keyFields(relationship).join(' '), row)
      }
    }
    if (opened.length > 0) statements.push(insertRevisions(opened))
    if (ended.length > 0) statements.push(endRows(ended, endedAt))
    if (rows.length === 0) return statements
    const lines = rows.map(
      ({ created, ordinal, deleted, row }) =>
        `${created}\t${ordinal}\t${deleted}\t${row.map(copyField).join('\t')}${'\t\\N'.repeat(ROW_COLUMNS.length - row.length)}\n`,
    )
    return [...statements, { statement: COPY_ROWS, data: Buffer.from(lines.join('')) }]
  }
}

function insertRevisions(changes: readonly Change[]): Sql {
  return sql`INSERT INTO clove_revisions SELECT * FROM unnest(
    ${changes.map(({ revision }) => revision)}::bigint[],
    ${changes.map(({ mark }) => mark)}::integer[],
    ${changes.map(({ committedAtMs }) => Math.floor(committedAtMs))}::bigint[],
    ${changes.map(({ metadata }) => metadata && JSON.stringify(metadata))}::text[])`
}
