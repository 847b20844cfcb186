import { messageOf } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import { keyFields, type Relationship, type RelationshipKey } from '../../model/relationship.js'
import type { Point } from '../../model/revision.js'
import { KEY_COLUMNS, NEVER, NEWEST, ROW_COLUMNS, toRow } from '../sql/rows.js'
import { Tip } from '../sql/pending-head.js'
import { type Change, keyTaken, type Pages, type Transaction } from '../store.js'
import type { Connection, SqlValue, Statement } from './connection.js'
import { findKeys, readInOrder, readSchema, SAME_KEY } from './reads.js'

const INSERT_REVISION =
  'INSERT INTO clove_revisions (revision, mark, committed_at_ms, metadata_json) VALUES (?, ?, ?, ?)'
const MOVE_HEAD = 'UPDATE clove_datastore SET head_revision = ?, head_mark = ?, schema_mark = ?'
const INSERT_SCHEMA = 'INSERT INTO clove_schemas (revision, text_json) VALUES (?, ?)'
const INSERT_COUNTER = 'INSERT INTO clove_counters (name, filter_json) VALUES (?, ?) ON CONFLICT DO NOTHING'
const insertInto = (columns: readonly string[]): string =>
  `INSERT INTO clove_relationships (${columns}, created_revision, deleted_revision)
  SELECT ${columns.map((_, index) => `value ->> ${index}`)}, ?, ${NEVER} FROM json_each(?)`
const [INSERT_KEYS, INSERT_ROWS] = [KEY_COLUMNS, ROW_COLUMNS].map(insertInto)
const END_ROWS = `UPDATE clove_relationships SET deleted_revision = ? WHERE id IN (
  SELECT r.id FROM json_each(?) f CROSS JOIN clove_relationships r INDEXED BY clove_by_resource
  WHERE ${SAME_KEY} AND r.deleted_revision = ${NEVER})`

const KEY_INDEXES = ['clove_by_resource', 'clove_by_subject']
const LEAST_ROWS_TO_REBUILD = 20_000

export class SqliteTransaction implements Transaction {
  private readonly tip: Tip
  private writing: Promise<unknown> | undefined
  private rebuilds: Statement[] = []
  private failure: { readonly error: unknown } | undefined

  constructor(
    private readonly connection: Connection,
    readonly head: Point,
    readonly schemaMark: number,
    /** Moves other readers to a connection of their own until the transaction ends, if there can be one. */
    private readonly moveReaders: (() => void) | undefined,
  ) {
    this.tip = new Tip(head, schemaMark)
  }

  schema(): Promise<string> {
    return readSchema(this.connection, this.head.revision)
  }

  find(keys: readonly RelationshipKey[]): Promise<Relationship[]> {
    return findKeys(this.connection, keys)
  }

  read(filter: Filter, after?: RelationshipKey): Pages {
    return readInOrder(this.connection, filter, NEWEST, after)
  }

  /** To sort a whole index anew costs a fifth of what it does to insert rows all over it. */
  async expectOnlyAdditions(count: number): Promise<void> {
    if (!this.moveReaders || count < LEAST_ROWS_TO_REBUILD) return
    const [stored, ...definitions] = await this.write(() => [
      { sql: 'SELECT max(id) FROM clove_relationships', parameters: [] },
      ...KEY_INDEXES.map((name) => ({ sql: 'SELECT sql FROM sqlite_schema WHERE name = ?', parameters: [name] })),
    ])
    if (count < Number(stored) / 2) return
    this.moveReaders()
    this.rebuilds = definitions.map((sql) => ({ sql: String(sql) }))
    await this.write(() => KEY_INDEXES.map((name) => ({ sql: `DROP INDEX ${name}` })))
  }

  async append(changes: readonly Change[]): Promise<void> {
    const { writing } = this
    // The connection keeps the order, so the caller can prepare its next change while this one is written.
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
  async commit(): Promise<Point> {
    await this.writing
    if (this.failure) throw this.failure.error
    if (this.rebuilds.length > 0) await this.write(() => this.rebuilds)
    const { point, schemaMark } = this.tip
    const moveHead = { sql: MOVE_HEAD, parameters: [point.revision, point.mark, schemaMark], mustChange: 1 }
    const statements = [...(point === this.head ? [] : [moveHead]), { sql: 'COMMIT' }]
    await this.connection.run({ statements, inTransaction: true })
    return point
  }

  private async write(statements: () => Statement[]): Promise<SqlValue[]> {
    try {
      return await this.connection.run({ statements: statements(), inTransaction: true })
    } catch (error) {
      // A part may have been written, so the transaction must not commit even if the caller carries on.
      this.failure ??= {
        error: /UNIQUE constraint failed: clove_relationships/.test(messageOf(error)) ? keyTaken(error) : error,
      }
      throw this.failure.error
    }
  }

  private statementsFor(change: Change): Statement[] {
    const { revision, mark, committedAtMs, schema, metadata, removed, added } = change
    const statements: Statement[] = []
    if (this.tip.advance(change)) {
      const parameters = [revision, mark, Math.floor(committedAtMs), metadata ? JSON.stringify(metadata) : null]
      statements.push({ sql: INSERT_REVISION, parameters })
    }
    if (schema !== undefined) statements.push({ sql: INSERT_SCHEMA, parameters: [revision, JSON.stringify(schema)] })
    if (removed.length > 0) {
      const parameters = [revision, JSON.stringify(removed.map(keyFields))]
      statements.push({ sql: END_ROWS, parameters, mustChange: removed.length })
    }
    if (added.length === 0) return statements
    const rows = added.map(toRow)
    const sql = rows.every(({ length }) => length === KEY_COLUMNS.length) ? INSERT_KEYS : INSERT_ROWS
    return [...statements, { sql, parameters: [revision, JSON.stringify(rows)] }]
  }
}
