// The SQLite implementation of `Transaction`. `SqliteStore` begins the transaction, and rolls it back on failure.

import { messageOf } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import { keyFields, type Relationship, type RelationshipKey } from '../../model/relationship.js'
import type { RevisionId } from '../../model/revision.js'
import { PendingHead } from '../sql/pending-head.js'
import { KEY_COLUMNS, LATEST_REVISION, NOT_DELETED, ROW_COLUMNS, toRow } from '../sql/rows.js'
import { type Change, duplicateKeyError, type RelationshipPages, type Transaction } from '../store.js'
import type { Connection, SqlValue, Statement } from './connection.js'
import { findKeys, MATCHES_JSON_KEY, readInOrder, readSchema } from './reads.js'

const INSERT_REVISION =
  'INSERT INTO clove_revisions (revision, mark, committed_at_ms, metadata_json) VALUES (?, ?, ?, ?)'
const MOVE_HEAD = 'UPDATE clove_datastore SET head_revision = ?, head_mark = ?, schema_mark = ?'
const INSERT_SCHEMA = 'INSERT INTO clove_schemas (revision, text_json) VALUES (?, ?)'
const INSERT_COUNTER = 'INSERT INTO clove_counters (name, filter_json) VALUES (?, ?) ON CONFLICT DO NOTHING'
const insertInto = (columns: readonly string[]): string =>
  `INSERT INTO clove_relationships (${columns}, created_revision, deleted_revision)
  SELECT ${columns.map((_, index) => `value ->> ${index}`)}, ?, ${NOT_DELETED} FROM json_each(?)`
const [INSERT_KEYS, INSERT_ROWS] = [KEY_COLUMNS, ROW_COLUMNS].map(insertInto)
const MARK_ROWS_DELETED = `UPDATE clove_relationships SET deleted_revision = ? WHERE id IN (
  SELECT r.id FROM json_each(?) f CROSS JOIN clove_relationships r INDEXED BY clove_by_resource
  WHERE ${MATCHES_JSON_KEY} AND r.deleted_revision = ${NOT_DELETED})`

const KEY_INDEXES = ['clove_by_resource', 'clove_by_subject']
const MIN_ROWS_TO_REBUILD = 20_000

/**
 * An open write transaction. `append` returns before its statements have run, so a failure may surface in a later call.
 * After any write fails, the transaction can no longer commit.
 */
export class SqliteTransaction implements Transaction {
  private readonly pendingHead: PendingHead
  private writing: Promise<unknown> | undefined
  private indexRebuilds: Statement[] = []
  private failure: { readonly error: unknown } | undefined

  constructor(
    private readonly connection: Connection,
    readonly head: RevisionId,
    readonly schemaMark: number,
    /**
     * Moves readers to a second connection until the transaction ends. Undefined in memory, where there can be only
     * one.
     */
    private readonly openReadConnection: (() => void) | undefined,
  ) {
    this.pendingHead = new PendingHead(head, schemaMark)
  }

  schema(): Promise<string> {
    return readSchema(this.connection, this.head.revision)
  }

  find(keys: readonly RelationshipKey[]): Promise<Relationship[]> {
    return findKeys(this.connection, keys)
  }

  read(filter: Filter, after?: RelationshipKey): RelationshipPages {
    return readInOrder(this.connection, filter, LATEST_REVISION, after)
  }

  /**
   * For a large import, drops the key indexes, and has `commit` rebuild them. Sorting a whole index costs a fifth as
   * much as inserting rows all over it. The rebuild of the unique index also detects duplicate keys.
   */
  async expectOnlyAdditions(count: number): Promise<void> {
    if (!this.openReadConnection || count < MIN_ROWS_TO_REBUILD) return
    const [stored, ...definitions] = await this.write(() => [
      { sql: 'SELECT max(id) FROM clove_relationships', parameters: [] },
      ...KEY_INDEXES.map((name) => ({ sql: 'SELECT sql FROM sqlite_schema WHERE name = ?', parameters: [name] })),
    ])
    if (count < Number(stored) / 2) return
    this.openReadConnection()
    this.indexRebuilds = definitions.map((sql) => ({ sql: String(sql) }))
    await this.write(() => KEY_INDEXES.map((name) => ({ sql: `DROP INDEX ${name}` })))
  }

  async append(changes: readonly Change[]): Promise<void> {
    const { writing } = this
    // Wait only for the previous write, so that the caller can prepare its next change while this one runs. The
    // connection runs batches in order.
    this.writing = this.write(() => changes.flatMap((change) => this.statementsFor(change))).catch(() => {})
    await writing
    if (this.failure) throw this.failure.error
  }

  async setCounter(name: string, filter: Filter | undefined): Promise<boolean> {
    const statement = filter
      ? { sql: INSERT_COUNTER, parameters: [name, JSON.stringify(filter)] }
      : { sql: 'DELETE FROM clove_counters WHERE name = ?', parameters: [name] }
    const [changed] = await this.write(() => [statement])
    return changed === 1
  }

  /** Resolves to the new head. */
  async commit(): Promise<RevisionId> {
    await this.writing
    if (this.failure) throw this.failure.error
    if (this.indexRebuilds.length > 0) await this.write(() => this.indexRebuilds)
    const { revisionId, schemaMark } = this.pendingHead
    const moveHead = {
      sql: MOVE_HEAD,
      parameters: [revisionId.revision, revisionId.mark, schemaMark],
      expectedChanges: 1,
    }
    const statements = [...(revisionId === this.head ? [] : [moveHead]), { sql: 'COMMIT' }]
    await this.connection.run({ statements, inTransaction: true })
    return revisionId
  }

  private async write(statements: () => Statement[]): Promise<SqlValue[]> {
    try {
      return await this.connection.run({ statements: statements(), inTransaction: true })
    } catch (error) {
      // Part of the batch may have been written, so the transaction must not commit, even if the caller ignores the
      // error.
      this.failure ??= {
        error: /UNIQUE constraint failed: clove_relationships/.test(messageOf(error))
          ? duplicateKeyError(error)
          : error,
      }
      throw this.failure.error
    }
  }

  private statementsFor(change: Change): Statement[] {
    const { revision, mark, committedAtMs, schema, metadata, removed, added } = change
    const statements: Statement[] = []
    if (this.pendingHead.advance(change)) {
      const parameters = [revision, mark, Math.floor(committedAtMs), metadata ? JSON.stringify(metadata) : null]
      statements.push({ sql: INSERT_REVISION, parameters })
    }
    if (schema !== undefined) statements.push({ sql: INSERT_SCHEMA, parameters: [revision, JSON.stringify(schema)] })
    if (removed.length > 0) {
      const parameters = [revision, JSON.stringify(removed.map(keyFields))]
      statements.push({ sql: MARK_ROWS_DELETED, parameters, expectedChanges: removed.length })
    }
    if (added.length === 0) return statements
    const rows = added.map(toRow)
    const sql = rows.every(({ length }) => length === KEY_COLUMNS.length) ? INSERT_KEYS : INSERT_ROWS
    return [...statements, { sql, parameters: [revision, JSON.stringify(rows)] }]
  }
}
