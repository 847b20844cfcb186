// The SQL table that holds what relationships cannot say about roles and role bindings: their names, their managers,
// and who changed them when. `RoleRepository` describes how records and relationships are kept in step.

import { KeyedMutex } from '../../../model/concurrency/mutex.js'
import { CloveError } from '../../../model/errors.js'

const FORMAT_VERSION = 1

/** The record of a role or of a role binding. The field names are those of the table and of the API's responses. */
export interface RoleRecord {
  readonly id: string
  readonly resource_id: string
  readonly name: string
  readonly manager: string
  readonly created_by: string
  readonly updated_by: string
  readonly created_at: string
  readonly updated_at: string
}

export interface RecordsConnection {
  /** Runs a statement whose parameters are `$1`, `$2`, …, in order. Its changes are durable once it returns. */
  run(sql: string, parameters?: readonly string[]): Promise<unknown[]>
  /**
   * Runs `work` while no other process holds the lock for `key`. On SQLite, which serves one instance, it takes no
   * lock.
   */
  withLock<T>(key: string, work: () => Promise<T>): Promise<T>
  close(): Promise<void>
}

const COLUMNS = [
  'id',
  'resource_id',
  'name',
  'manager',
  'created_by',
  'updated_by',
  'created_at',
  'updated_at',
] as const
const CREATE_TABLES = [
  `CREATE TABLE IF NOT EXISTS clove_policy_records (${COLUMNS.map((name) => `${name} TEXT NOT NULL`)}, PRIMARY KEY (id))`,
  'CREATE INDEX IF NOT EXISTS clove_policy_records_by_resource ON clove_policy_records (resource_id)',
]
const UPSERT = `INSERT INTO clove_policy_records (${COLUMNS}) VALUES (${COLUMNS.map((_, index) => `$${index + 1}`)})
  ON CONFLICT (id) DO UPDATE SET ${COLUMNS.slice(1).map((name) => `${name} = excluded.${name}`)}`

/**
 * Reads and writes role records, and provides the per-resource lock that changes to roles take. No record grants or
 * denies anything, so one that is missing or left over after a crash cannot hide access.
 */
export class RecordStore {
  private readonly mutex = new KeyedMutex()

  private constructor(private readonly connection: RecordsConnection) {}

  /** Creates the tables if they are missing. Throws, and closes the connection, if a newer Clove wrote them. */
  static async open(connection: RecordsConnection): Promise<RecordStore> {
    try {
      await connection.withLock('', async () => {
        await connection.run('CREATE TABLE IF NOT EXISTS clove_policy_format (version INTEGER PRIMARY KEY)')
        const [stored] = (await connection.run('SELECT version FROM clove_policy_format')) as { version: number }[]
        if (stored?.version > FORMAT_VERSION)
          throw new CloveError('datastore_unusable', `the role records have format ${stored.version}; upgrade Clove`)
        if (stored) return
        for (const statement of CREATE_TABLES) await connection.run(statement)
        await connection.run(`INSERT INTO clove_policy_format VALUES (${FORMAT_VERSION}) ON CONFLICT DO NOTHING`)
      })
    } catch (error) {
      await connection.close()
      throw error
    }
    return new RecordStore(connection)
  }

  async find(id: string): Promise<RoleRecord | undefined> {
    return (await this.select('id', id))[0]
  }

  /** Returns the records of a resource's roles and role bindings. */
  onResource(id: string): Promise<RoleRecord[]> {
    return this.select('resource_id', id)
  }

  async save(record: RoleRecord): Promise<void> {
    await this.connection.run(
      UPSERT,
      COLUMNS.map((name) => record[name]),
    )
  }

  async remove(id: string): Promise<void> {
    await this.connection.run('DELETE FROM clove_policy_records WHERE id = $1', [id])
  }

  /** Runs `work` while no other caller, in any instance, holds the lock for this resource. */
  withResourceLock<T>(resourceId: string, work: () => Promise<T>): Promise<T> {
    return this.mutex.runExclusive(resourceId, () => this.connection.withLock(resourceId, work))
  }

  close(): Promise<void> {
    return this.connection.close()
  }

  private async select(column: keyof RoleRecord, value: string): Promise<RoleRecord[]> {
    return (await this.connection.run(`SELECT ${COLUMNS} FROM clove_policy_records WHERE ${column} = $1`, [
      value,
    ])) as RoleRecord[]
  }
}
