import { CloveError } from '../../../model/errors.js'
import { KeyedTurns } from '../../keyed-turns.js'

const FORMAT = 1

/** What the relationships do not say about a role or a binding. */
export interface Details {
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
  /** Parameters are `$1`, `$2`, …, in order. Each statement is durable once it returns. */
  run(sql: string, parameters?: readonly string[]): Promise<unknown[]>
  /** Keeps other processes from work under the same key. */
  exclusively<T>(key: string, work: () => Promise<T>): Promise<T>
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
const TABLES = [
  `CREATE TABLE IF NOT EXISTS clove_policy_records (${COLUMNS.map((name) => `${name} TEXT NOT NULL`)}, PRIMARY KEY (id))`,
  'CREATE INDEX IF NOT EXISTS clove_policy_records_by_resource ON clove_policy_records (resource_id)',
]
const SAVE = `INSERT INTO clove_policy_records (${COLUMNS}) VALUES (${COLUMNS.map((_, index) => `$${index + 1}`)})
  ON CONFLICT (id) DO UPDATE SET ${COLUMNS.slice(1).map((name) => `${name} = excluded.${name}`)}`

/**
 * The names, managers and times of roles and bindings. Access lies in the relationships alone, and the API reads it
 * from there, so a record that a crash has left out or left over hides nothing.
 */
export class Records {
  private readonly turns = new KeyedTurns()

  private constructor(private readonly connection: RecordsConnection) {}

  static async open(connection: RecordsConnection): Promise<Records> {
    try {
      await connection.exclusively('', async () => {
        await connection.run('CREATE TABLE IF NOT EXISTS clove_policy_format (version INTEGER PRIMARY KEY)')
        const [stored] = (await connection.run('SELECT version FROM clove_policy_format')) as { version: number }[]
        if (stored?.version > FORMAT)
          throw new CloveError('datastore_unusable', `the role records have format ${stored.version}; upgrade Clove`)
        if (stored) return
        for (const statement of TABLES) await connection.run(statement)
        await connection.run(`INSERT INTO clove_policy_format VALUES (${FORMAT}) ON CONFLICT DO NOTHING`)
      })
    } catch (error) {
      await connection.close()
      throw error
    }
    return new Records(connection)
  }

  async find(id: string): Promise<Details | undefined> {
    return (await this.select('id', id))[0]
  }

  onResource(id: string): Promise<Details[]> {
    return this.select('resource_id', id)
  }

  async save(details: Details): Promise<void> {
    await this.connection.run(
      SAVE,
      COLUMNS.map((name) => details[name]),
    )
  }

  async remove(id: string): Promise<void> {
    await this.connection.run('DELETE FROM clove_policy_records WHERE id = $1', [id])
  }

  /** Changes to one resource's roles and bindings happen one at a time, across instances. */
  locking<T>(resourceId: string, work: () => Promise<T>): Promise<T> {
    return this.turns.take(resourceId, () => this.connection.exclusively(resourceId, work))
  }

  close(): Promise<void> {
    return this.connection.close()
  }

  private async select(column: keyof Details, value: string): Promise<Details[]> {
    return (await this.connection.run(`SELECT ${COLUMNS} FROM clove_policy_records WHERE ${column} = $1`, [
      value,
    ])) as Details[]
  }
}
