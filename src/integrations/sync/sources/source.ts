import type { Timestamp } from '@bufbuild/protobuf/wkt'
import type { Row } from './rows.js'

export type Parameter = null | boolean | bigint | number | string | Uint8Array | Timestamp

export interface Address {
  readonly engine: 'postgres' | 'mysql' | 'sqlite'
  /** For PostgreSQL, `host` and `port` may be lists with commas. */
  readonly host: string
  readonly port: string
  /** For SQLite, the path. */
  readonly database: string
  readonly user: string
  readonly password: string
  readonly params: Readonly<Record<string, string>>
}

/** SQL in pieces, with one parameter between each piece and the next. Each source binds parameters in its own way. */
export interface Statement {
  readonly fragments: readonly string[]
  readonly parameters: readonly Parameter[]
}

/** What a source is given when it is opened. */
export interface SourceContext {
  /** On abort, the source drops its connection at once, without waiting for the server. It is closed in no other way. */
  readonly signal: AbortSignal
  /** The limit for one query, or 0 for none. */
  readonly timeoutMs: number
  /** Runs one exchange with the server, and aborts `signal` if that takes longer than the limit. */
  timed<T>(work: () => Promise<T>): Promise<T>
}

/** One database, read-only, at one snapshot. One query runs at a time, and none may follow a failure. */
export interface Source {
  /** Goes around an identifier. */
  readonly quote: string
  /** Hands over each row as it arrives, and keeps none. If `onRow` throws, so does this. */
  query(statement: Statement, onRow: (row: Row) => void): Promise<void>
  /**
   * A cursor starts as empty text, which is below every text but cannot be compared with every kind of key. This runs a
   * first page with that, and then, if the database needs it, with the lowest value of another kind.
   */
  firstPage(statementFrom: (cursor: Parameter) => Statement, onRow: (row: Row) => void): Promise<void>
}

export const plainStatement = (sql: string): Statement => ({ fragments: [sql], parameters: [] })

/** Joins a statement's pieces. `placeholder` is given each parameter's index, from 0. */
export function sqlOf({ fragments }: Statement, placeholder: (index: number) => string): string {
  return fragments.reduce((sql, fragment, index) => sql + placeholder(index - 1) + fragment)
}

export function isTimestamp(value: unknown): value is Timestamp {
  return (value as Partial<Timestamp> | null)?.$typeName === 'google.protobuf.Timestamp'
}

/** Drivers that call back for each row must not see an exception. The first one rejects, and later rows are dropped. */
export function guarded<Values>(
  onValues: (values: Values) => void,
  run: (onValues: (values: Values) => void, done: (error?: unknown) => void) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let failed = false
    const done = (error?: unknown): void => {
      failed ||= Boolean(error)
      if (error) reject(error)
      else resolve()
    }
    run((values) => {
      try {
        if (!failed) onValues(values)
      } catch (error) {
        done(error)
      }
    }, done)
  })
}
