import Libsql from 'libsql'

const BATCH = 2000

/** One batched statement. */
class Inserter {
  private rows: unknown[] = []

  constructor(private readonly statement: Libsql.Statement) {}

  add(row: unknown): void {
    if (this.rows.push(row) >= BATCH) this.flush()
  }

  flush(): void {
    if (this.rows.length > 0) this.statement.run([JSON.stringify(this.rows)])
    this.rows = []
  }
}

const QUERIES = {
  wanted: 'SELECT line FROM wanted WHERE line > ?',
  missing:
    'SELECT line FROM wanted w WHERE line > ? AND NOT EXISTS (SELECT 1 FROM stored s WHERE s.line = w.line AND s.plain)',
  surplus: 'SELECT line FROM stored s WHERE line > ? AND NOT EXISTS (SELECT 1 FROM wanted w WHERE w.line = s.line)',
  stored: 'SELECT line FROM stored WHERE line > ?',
}

/** The relationships that the source wants and those that are stored, as text, in a temporary file so that memory stays flat. */
export class Tally {
  private readonly database = new Libsql('')
  private readonly wanted: Inserter
  private readonly stored: Inserter
  private readonly copies: Inserter

  constructor() {
    this.database.exec(`PRAGMA journal_mode = OFF; PRAGMA cache_size = -32000;
      CREATE TABLE wanted (line TEXT PRIMARY KEY) WITHOUT ROWID;
      CREATE TABLE stored (line TEXT PRIMARY KEY, plain INTEGER) WITHOUT ROWID;
      CREATE TABLE copies (target TEXT, origin TEXT)`)
    const into = (table: string, columns: string): Inserter =>
      new Inserter(this.database.prepare(`INSERT OR IGNORE INTO ${table} SELECT ${columns} FROM json_each(?)`))
    const pair = 'value ->> 0, value ->> 1'
    ;[this.wanted, this.stored, this.copies] = [into('wanted', 'value'), into('stored', pair), into('copies', pair)]
  }

  want(line: string): void {
    this.wanted.add(line)
  }

  /** `target` is to get the subjects that `origin` has directly. Each is `type:id#relation`. */
  wantCopy(target: string, origin: string): void {
    this.copies.add([target, origin])
  }

  /** Call once, when the source has been read. A copy is never copied again. */
  makeCopies(): void {
    this.flush()
    this.database.exec(`CREATE TABLE copied AS SELECT target || substr(line, length(origin) + 1) AS line
      FROM (SELECT DISTINCT * FROM copies) JOIN wanted ON line > origin || '@' AND line < origin || 'A'
      WHERE substr(line, length(origin) + 1, 1) = '@' AND instr(substr(line, length(origin) + 1), '#') = 0;
      INSERT OR IGNORE INTO wanted SELECT line FROM copied; DROP TABLE copied`)
  }

  /** `plain` is false for one with a caveat or an expiry, which the source never asks for. */
  found(line: string, plain: boolean): void {
    this.stored.add([line, Number(plain)])
  }

  count(which: keyof typeof QUERIES): number {
    return Number(this.valueOf(`SELECT count(*) FROM (${QUERIES[which]})`, ''))
  }

  /** In order. */
  *batches(which: keyof typeof QUERIES, size: number): Generator<string[]> {
    for (let after = ''; ; ) {
      const lines: string[] = JSON.parse(
        String(
          this.valueOf(`SELECT json_group_array(line) FROM (${QUERIES[which]} ORDER BY line LIMIT ${size})`, after),
        ),
      )
      if (lines.length === 0) return
      after = lines[lines.length - 1]
      yield lines
    }
  }

  close(): void {
    // The driver lets go of the file only when its statements are collected.
    this.database.exec('DROP TABLE wanted; DROP TABLE stored; DROP TABLE copies; VACUUM')
    this.database.close()
  }

  private valueOf(sql: string, after: string): unknown {
    this.flush()
    return (this.database.prepare(sql).raw().all([after]) as unknown[][])[0][0]
  }

  private flush(): void {
    for (const inserter of [this.wanted, this.stored, this.copies]) inserter.flush()
  }
}
