// Defines the SQLite tables, and creates or upgrades them when a store is opened. A file that has a newer format, or
// belongs to another program, is rejected and left unchanged.

import { randomBytes } from 'node:crypto'
import { CloveError } from '../../model/errors.js'
import { type Revision, type RevisionId, randomMark } from '../../model/revision.js'
import { NOT_DELETED } from '../sql/rows.js'
import { type Connection, queryJson, queryValue, type Statement } from './connection.js'

/**
 * The step at index N upgrades a datastore from format N to N + 1. Never change a step that has been released: append
 * another. `../sql/rows.ts` lists what else a new column needs.
 */
const MIGRATIONS: readonly string[] = [
  `CREATE TABLE clove_datastore (
    format_version INTEGER NOT NULL,
    id TEXT NOT NULL,
    head_revision INTEGER NOT NULL,
    head_mark INTEGER NOT NULL,
    schema_mark INTEGER NOT NULL,
    oldest_revision INTEGER NOT NULL
  ) STRICT;
  CREATE TABLE clove_revisions (
    revision INTEGER PRIMARY KEY,
    mark INTEGER NOT NULL,
    committed_at_ms INTEGER NOT NULL,
    metadata_json TEXT
  ) STRICT;
  CREATE TABLE clove_schemas (revision INTEGER PRIMARY KEY, text_json TEXT NOT NULL) STRICT;
  CREATE TABLE clove_counters (name TEXT PRIMARY KEY, filter_json TEXT NOT NULL) STRICT;
  CREATE TABLE clove_relationships (
    id INTEGER PRIMARY KEY,
    resource_type TEXT NOT NULL,
    resource_id TEXT NOT NULL,
    relation TEXT NOT NULL,
    subject_type TEXT NOT NULL,
    subject_id TEXT NOT NULL,
    subject_relation TEXT NOT NULL,
    caveat_name TEXT,
    caveat_context_json TEXT,
    expires_seconds INTEGER,
    expires_nanos INTEGER,
    signature TEXT,
    created_revision INTEGER NOT NULL,
    deleted_revision INTEGER NOT NULL
  ) STRICT;
  CREATE UNIQUE INDEX clove_by_resource ON clove_relationships
    (resource_type, resource_id, relation, subject_type, subject_id, subject_relation, deleted_revision);
  CREATE INDEX clove_by_subject ON clove_relationships
    (subject_type, subject_id, resource_type, resource_id, relation, subject_relation);
  CREATE INDEX clove_by_created ON clove_relationships (created_revision);
  CREATE INDEX clove_by_deleted ON clove_relationships (deleted_revision) WHERE deleted_revision < ${NOT_DELETED};
  CREATE INDEX clove_by_expiry ON clove_relationships (expires_seconds) WHERE expires_seconds IS NOT NULL;`,
]

export const FORMAT_VERSION = MIGRATIONS.length

export interface DatastoreRow {
  readonly id: string
  readonly head: RevisionId
  readonly schemaMark: number
  readonly oldest: Revision
}

/** Reads the single row of `clove_datastore`, after running the statements in `first` in the same batch. */
export async function readDatastoreRow(connection: Connection, ...first: Statement[]): Promise<DatastoreRow> {
  const sql = `SELECT json_object('id', id, 'head', json_object('revision', head_revision, 'mark', head_mark),
    'schemaMark', schema_mark, 'oldest', oldest_revision) FROM clove_datastore`
  const row = (await connection.run({ statements: [...first, { sql, parameters: [] }] })).at(-1)
  if (!row) throw new CloveError('datastore_unusable', 'it is damaged: the table `clove_datastore` is empty')
  return JSON.parse(String(row))
}

/** Returns the format version, or 0 for an empty database. Throws for a database that this release must not touch. */
export async function readFormatVersion(connection: Connection): Promise<number> {
  const sql = "SELECT json_group_array(name) FROM sqlite_schema WHERE type = 'table'"
  const tables = (await queryJson<string[]>(connection, { sql, parameters: [] })) ?? []
  if (tables.length === 0) return 0
  if (!tables.includes('clove_datastore')) {
    throw new CloveError('datastore_unusable', 'it is a SQLite database of some other program')
  }
  const version = Number(
    await queryValue(connection, { sql: 'SELECT format_version FROM clove_datastore', parameters: [] }),
  )
  if (version >= 1 && version <= FORMAT_VERSION) return version
  const supported = `this release of Clove knows formats up to ${FORMAT_VERSION}`
  throw new CloveError('datastore_unusable', `it has format version ${version}, and ${supported}`)
}

/** Creates or upgrades the tables in one transaction. */
export async function migrate(connection: Connection, version: number): Promise<void> {
  if (version === FORMAT_VERSION) return
  const recordVersion =
    version === 0
      ? [
          {
            sql: 'INSERT INTO clove_datastore VALUES (?, ?, 0, ?, 0, 0)',
            parameters: [FORMAT_VERSION, randomBytes(24).toString('hex'), randomMark()],
          },
          { sql: 'INSERT INTO clove_revisions SELECT 0, head_mark, 0, NULL FROM clove_datastore' },
        ]
      : [{ sql: 'UPDATE clove_datastore SET format_version = ?', parameters: [FORMAT_VERSION] }]
  const steps = MIGRATIONS.slice(version).map((sql) => ({ sql }))
  await connection.run({ statements: [{ sql: 'BEGIN IMMEDIATE' }, ...steps, ...recordVersion, { sql: 'COMMIT' }] })
}
