// Defines the PostgreSQL tables, and creates or upgrades them when a store is opened. A database that has a newer
// format, or holds SpiceDB's tables, is rejected and left unchanged.

import { randomBytes } from 'node:crypto'
import { CloveError } from '../../model/errors.js'
import { randomMark } from '../../model/revision.js'
import { NOT_DELETED } from '../sql/rows.js'
import type { Session } from './session-pool.js'
import { raw, type Sql, sql } from './sql.js'

/**
 * The step at index N upgrades a datastore from format N to N + 1. Never change a step that has been released: append
 * another. `../sql/rows.ts` lists what else a new column needs.
 */
const MIGRATIONS: readonly (readonly string[])[] = [
  [
    // Its single row is the head row, which every write locks. See `PostgresStore`.
    `CREATE TABLE clove_datastore (
      id text PRIMARY KEY,
      format_version integer NOT NULL,
      head_revision bigint NOT NULL,
      head_mark integer NOT NULL,
      schema_mark integer NOT NULL
    ) WITH (fillfactor = 10)`,
    // The state of garbage collection. It is kept out of the head row, so that writes and collection do not wait for
    // each other.
    'CREATE TABLE clove_collection (id text PRIMARY KEY, oldest_revision bigint NOT NULL)',
    `CREATE TABLE clove_revisions (
      revision bigint PRIMARY KEY,
      mark integer NOT NULL,
      committed_at_ms bigint NOT NULL,
      metadata_json text
    )`,
    'CREATE TABLE clove_schemas (revision bigint PRIMARY KEY, text_json text NOT NULL)',
    'CREATE TABLE clove_counters (name text PRIMARY KEY, filter_json text NOT NULL)',
    `CREATE TABLE clove_relationships (
      created_revision bigint NOT NULL,
      ordinal bigint NOT NULL,
      deleted_revision bigint NOT NULL,
      resource_type text COLLATE "C" NOT NULL,
      resource_id text COLLATE "C" NOT NULL,
      relation text COLLATE "C" NOT NULL,
      subject_type text COLLATE "C" NOT NULL,
      subject_id text COLLATE "C" NOT NULL,
      subject_relation text COLLATE "C" NOT NULL,
      caveat_name text,
      caveat_context_json text,
      expires_seconds bigint,
      expires_nanos integer,
      signature text,
      PRIMARY KEY (created_revision, ordinal)
    )`,
    `CREATE UNIQUE INDEX clove_by_resource ON clove_relationships
      (resource_type, resource_id, relation, subject_type, subject_id, subject_relation, deleted_revision)`,
    `CREATE INDEX clove_by_subject ON clove_relationships
      (subject_type, subject_id, resource_type, resource_id, relation, subject_relation)`,
    `CREATE INDEX clove_by_deleted ON clove_relationships (deleted_revision, created_revision, ordinal)
      WHERE deleted_revision < ${NOT_DELETED}`,
    'CREATE INDEX clove_by_expiry ON clove_relationships (expires_seconds) WHERE expires_seconds IS NOT NULL',
  ],
]

export const FORMAT_VERSION = MIGRATIONS.length

/**
 * A SQL condition that is false while a dump is being restored. A restore builds a table's indexes after it has loaded
 * the rows, so the rows may be incomplete until these indexes exist.
 */
export const TABLES_ARE_COMPLETE = raw(
  ['clove_by_resource', 'clove_revisions_pkey', 'clove_schemas_pkey']
    .map((name) => `to_regclass('${name}') IS NOT NULL`)
    .join(' AND '),
)

export function beingRestoredError(): CloveError {
  return new CloveError('unavailable', 'the datastore is incomplete; is it being restored?')
}

export function unknownFormatError(version: number): CloveError {
  const supported = `this release of Clove knows formats up to ${FORMAT_VERSION}`
  return new CloveError('datastore_unusable', `the datastore has format version ${version}, and ${supported}`)
}

/** The key of the advisory lock that a migration holds: "clove" in ASCII. */
const MIGRATION_LOCK = 0x636c6f7665
const SELECT_TABLES = sql`SELECT json_build_array(current_setting('server_encoding'),
  (SELECT coalesce(json_agg(tablename), '[]') FROM pg_catalog.pg_tables WHERE schemaname = ANY (current_schemas(false))
    AND tablename IN ('clove_datastore', 'relation_tuple')))`

/**
 * Returns the datastore's format version and id, or version 0 for a database without Clove's tables. Throws for a
 * database that this release must not touch.
 */
async function readFormat(session: Session): Promise<{ version: number; id?: string }> {
  const [encoding, tables]: [string, string[]] = JSON.parse((await session.run([SELECT_TABLES]))[0])
  if (encoding !== 'UTF8' && encoding !== 'SQL_ASCII')
    throw new Error(`its encoding is ${encoding}, and Clove needs UTF8`)
  if (!tables.includes('clove_datastore')) {
    if (tables.length === 0) return { version: 0 }
    throw new Error(
      "it holds SpiceDB's tables, which Clove cannot read; give Clove a database of its own, and move the data with `clove migrate`",
    )
  }
  const [row] = await session.run([sql`SELECT (SELECT json_build_array(format_version, id) FROM clove_datastore)`])
  const [version, id] = JSON.parse(row) ?? []
  if (id === undefined) throw beingRestoredError()
  if (version < 1 || version > FORMAT_VERSION) throw unknownFormatError(version)
  return { version, id }
}

function insertInitialRows(id: string): Sql[] {
  const mark = randomMark()
  return [
    sql`INSERT INTO clove_datastore VALUES (${id}, ${FORMAT_VERSION}, 0, ${mark}, 0)`,
    sql`INSERT INTO clove_collection VALUES (${id}, 0)`,
    sql`INSERT INTO clove_revisions VALUES (0, ${mark}, 0, NULL)`,
  ]
}

/**
 * Creates or upgrades the tables in one transaction, and returns the datastore's id. An advisory lock lets only one
 * node migrate at a time.
 */
export async function migrate(session: Session, mustExist: boolean): Promise<string> {
  const current = await readFormat(session)
  if (current.id !== undefined && current.version === FORMAT_VERSION) return current.id
  if (current.id === undefined && mustExist) throw new Error('it has no Clove tables')
  await session.run(
    [sql`BEGIN ISOLATION LEVEL READ COMMITTED`, sql`SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`],
    0,
  )
  const { version, id = randomBytes(24).toString('hex') } = await readFormat(session)
  const recordVersion =
    version === 0 ? insertInitialRows(id) : [sql`UPDATE clove_datastore SET format_version = ${FORMAT_VERSION}`]
  await session.run([...MIGRATIONS.slice(version).flat().map(raw), ...recordVersion, sql`COMMIT`], 0)
  return id
}
