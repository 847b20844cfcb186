import { randomBytes } from 'node:crypto'
import { CloveError } from '../../model/errors.js'
import { randomMark } from '../../model/revision.js'
import { NEVER } from '../sql/rows.js'
import type { Session } from './session-pool.js'
import { raw, type Sql, sql } from './sql.js'

/** Step N takes a datastore from format N to N + 1. A released step never changes. */
const MIGRATIONS: readonly (readonly string[])[] = [
  [
    `CREATE TABLE clove_datastore (
      id text PRIMARY KEY,
      format_version integer NOT NULL,
      head_revision bigint NOT NULL,
      head_mark integer NOT NULL,
      schema_mark integer NOT NULL
    ) WITH (fillfactor = 10)`,
    // Apart from the head row, so that collection and writes do not wait for each other.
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
      WHERE deleted_revision < ${NEVER}`,
    'CREATE INDEX clove_by_expiry ON clove_relationships (expires_seconds) WHERE expires_seconds IS NOT NULL',
  ],
]

export const FORMAT_VERSION = MIGRATIONS.length

/** A restore builds a table's indexes after its rows, so until these exist the rows are not all there. */
export const IS_WHOLE = raw(
  ['clove_by_resource', 'clove_revisions_pkey', 'clove_schemas_pkey']
    .map((name) => `to_regclass('${name}') IS NOT NULL`)
    .join(' AND '),
)

export function beingRestored(): CloveError {
  return new CloveError('unavailable', 'the datastore is incomplete; is it being restored?')
}

export function unknownFormat(version: number): CloveError {
  const known = `this release of Clove knows formats up to ${FORMAT_VERSION}`
  return new CloveError('datastore_unusable', `the datastore has format version ${version}, and ${known}`)
}

/** "clove" in ASCII. */
const MIGRATION_LOCK = 0x636c6f7665
const SELECT_TABLES = sql`SELECT json_build_array(current_setting('server_encoding'),
  (SELECT coalesce(json_agg(tablename), '[]') FROM pg_catalog.pg_tables WHERE schemaname = ANY (current_schemas(false))
    AND tablename IN ('clove_datastore', 'relation_tuple')))`

/** Version 0 for a database without our tables. Refuses one that this release must not touch. */
async function inspect(session: Session): Promise<{ version: number; id?: string }> {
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
  if (id === undefined) throw beingRestored()
  if (version < 1 || version > FORMAT_VERSION) throw unknownFormat(version)
  return { version, id }
}

function firstRows(id: string): Sql[] {
  const mark = randomMark()
  return [
    sql`INSERT INTO clove_datastore VALUES (${id}, ${FORMAT_VERSION}, 0, ${mark}, 0)`,
    sql`INSERT INTO clove_collection VALUES (${id}, 0)`,
    sql`INSERT INTO clove_revisions VALUES (0, ${mark}, 0, NULL)`,
  ]
}

/** Creates or upgrades the tables, all at once or not at all, and gives the datastore's id. Nodes take turns. */
export async function migrate(session: Session, mustExist: boolean): Promise<string> {
  const seen = await inspect(session)
  if (seen.id !== undefined && seen.version === FORMAT_VERSION) return seen.id
  if (seen.id === undefined && mustExist) throw new Error('it has no Clove tables')
  await session.run(
    [sql`BEGIN ISOLATION LEVEL READ COMMITTED`, sql`SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`],
    0,
  )
  const { version, id = randomBytes(24).toString('hex') } = await inspect(session)
  const record = version === 0 ? firstRows(id) : [sql`UPDATE clove_datastore SET format_version = ${FORMAT_VERSION}`]
  await session.run([...MIGRATIONS.slice(version).flat().map(raw), ...record, sql`COMMIT`], 0)
  return id
}
