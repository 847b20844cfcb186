// Converts the changes that a transaction appends to PostgreSQL statements: a `COPY` for new rows, an `UPDATE` for
// deleted ones, and inserts for revisions and schemas.

import { keyFields, type RelationshipKey } from '../../model/relationship.js'
import type { Revision } from '../../model/revision.js'
import type { PendingHead } from '../sql/pending-head.js'
import { NOT_DELETED, ROW_COLUMNS, type Row, type ShortRow, toRow } from '../sql/rows.js'
import type { Change } from '../store.js'
import type { Statement } from './pipeline.js'
import { byPrimaryKey, liveRowsOf } from './reads.js'
import { raw, type Sql, sql } from './sql.js'

const COPY_ROWS = raw(
  `COPY clove_relationships (created_revision, ordinal, deleted_revision, ${ROW_COLUMNS}) FROM STDIN`,
)
const COPY_ESCAPES: Readonly<Record<string, string>> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' }
const COPY_SPECIAL_CHARACTERS = /[\\\t\n\r]/g

interface NewRow {
  readonly created: Revision
  readonly ordinal: number
  deleted: Revision
  readonly row: ShortRow
}

function toCopyField(value: Row[number]): string | number {
  if (value === null) return '\\N'
  return typeof value === 'string'
    ? value.replace(COPY_SPECIAL_CHARACTERS, (character) => COPY_ESCAPES[character])
    : value
}

/**
 * Marks the live row of each key as deleted at the corresponding revision. If a row is missing, the statement fails by
 * dividing by zero. The check has to be made in the server, because the commit may be in the same round trip.
 */
function markRowsDeleted(keys: readonly RelationshipKey[], revisions: readonly Revision[]): Sql {
  // `OFFSET 0` keeps the planner from merging the search for the rows into the outer join.
  return sql`WITH ended AS (
      UPDATE clove_relationships r SET deleted_revision = (${revisions}::bigint[])[f.place]
      FROM (SELECT r.created_revision, r.ordinal, f.place FROM ${liveRowsOf(keys)} OFFSET 0) f
      WHERE ${byPrimaryKey(['created_revision', 'ordinal'])} RETURNING 1)
    SELECT 1 / (count(*) = ${keys.length})::integer FROM ended`
}

/**
 * Builds the statements for one transaction. Apart from one for each schema write, a list of changes needs at most
 * three statements, however many revisions it holds.
 */
export class ChangeStatementBuilder {
  /** Numbers the new rows, which gives the rows of a revision their order. */
  private ordinal = 0

  constructor(private readonly pendingHead: PendingHead) {}

  statementsFor(changes: readonly Change[]): Statement[] {
    const statements: Statement[] = []
    const newRevisions: Change[] = []
    const deletedKeys: RelationshipKey[] = []
    const deletedAt: Revision[] = []
    const rows: NewRow[] = []
    // A row that a later change in this list removes is not in the table yet, so it is inserted as already deleted.
    const newRowsByKey = changes.some(({ removed }, index) => index > 0 && removed.length > 0)
      ? new Map<string, NewRow>()
      : undefined
    for (const change of changes) {
      const { revision, schema, removed, added } = change
      if (this.pendingHead.advance(change)) newRevisions.push(change)
      if (schema !== undefined)
        statements.push(sql`INSERT INTO clove_schemas VALUES (${revision}, ${JSON.stringify(schema)})`)
      for (const key of removed) {
        const newRow = newRowsByKey?.get(keyFields(key).join(' '))
        if (newRow?.deleted === NOT_DELETED) newRow.deleted = revision
        else {
          deletedKeys.push(key)
          deletedAt.push(revision)
        }
      }
      for (const relationship of added) {
        const row = { created: revision, ordinal: this.ordinal++, deleted: NOT_DELETED, row: toRow(relationship) }
        rows.push(row)
        newRowsByKey?.set(keyFields(relationship).join(' '), row)
      }
    }
    if (newRevisions.length > 0) statements.push(insertRevisions(newRevisions))
    if (deletedKeys.length > 0) statements.push(markRowsDeleted(deletedKeys, deletedAt))
    if (rows.length === 0) return statements
    const lines = rows.map(
      ({ created, ordinal, deleted, row }) =>
        `${created}\t${ordinal}\t${deleted}\t${row.map(toCopyField).join('\t')}${'\t\\N'.repeat(ROW_COLUMNS.length - row.length)}\n`,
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
