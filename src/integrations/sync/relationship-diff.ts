// Computes the difference between the relationships that the source produces and those that are stored. Both sets are
// kept in a temporary SQLite file, so memory use does not grow with their size.

import Libsql from 'libsql'

const BATCH_SIZE = 2000

/** Buffers rows, and inserts each batch with one statement that takes it as a JSON array. */
class BatchInserter {
  private rows: unknown[] = []

  constructor(private readonly statement: Libsql.Statement) {}

  add(row: unknown): void {
    if (this.rows.push(row) >= BATCH_SIZE) this.flush()
  }

  flush(): void {
    if (this.rows.length > 0) this.statement.run([JSON.stringify(this.rows)])
    this.rows = []
  }
}

/** The sets that can be counted and listed. The table `wanted` holds the desired relationships. */
const QUERIES = {
  desired: 'SELECT line FROM wanted WHERE line > ?',
  missing:
    'SELECT line FROM wanted w WHERE line > ? AND NOT EXISTS (SELECT 1 FROM stored s WHERE s.line = w.line AND s.plain)',
  surplus: 'SELECT line FROM stored s WHERE line > ? AND NOT EXISTS (SELECT 1 FROM wanted w WHERE w.line = s.line)',
  stored: 'SELECT line FROM stored WHERE line > ?',
}

/**
 * Holds the desired and the stored relationships of one run, each as a line of text: `type:id#relation@subject`.
 * Duplicates are ignored. Once both sets are complete, it lists the `missing` and the `surplus` relationships.
 */
export class RelationshipDiff {
  private readonly database = new Libsql('')
  private readonly desired: BatchInserter
  private readonly stored: BatchInserter
  private readonly copies: BatchInserter

  constructor() {
    this.database.exec(`PRAGMA journal_mode = OFF; PRAGMA cache_size = -32000;
      CREATE TABLE wanted (line TEXT PRIMARY KEY) WITHOUT ROWID;
      CREATE TABLE stored (line TEXT PRIMARY KEY, plain INTEGER) WITHOUT ROWID;
      CREATE TABLE copies (target TEXT, origin TEXT)`)
    const inserterFor = (table: string, columns: string): BatchInserter =>
      new BatchInserter(this.database.prepare(`INSERT OR IGNORE INTO ${table} SELECT ${columns} FROM json_each(?)`))
    const pair = 'value ->> 0, value ->> 1'
    ;[this.desired, this.stored, this.copies] = [
      inserterFor('wanted', 'value'),
      inserterFor('stored', pair),
      inserterFor('copies', pair),
    ]
  }

  addDesired(line: string): void {
    this.desired.add(line)
  }

  /** Records that `target` must get the direct subjects of `origin`. Both are `type:id#relation`. */
  addCopy(target: string, origin: string): void {
    this.copies.add([target, origin])
  }

  /**
   * Adds the relationships that `addCopy` asked for. Call it once, after the whole source has been read. A subject that
   * a relation gets by a copy is not copied again.
   */
  applyCopies(): void {
    this.flush()
    this.database.exec(`CREATE TABLE copied AS SELECT target || substr(line, length(origin) + 1) AS line
      FROM (SELECT DISTINCT * FROM copies) JOIN wanted ON line > origin || '@' AND line < origin || 'A'
      WHERE substr(line, length(origin) + 1, 1) = '@' AND instr(substr(line, length(origin) + 1), '#') = 0;
      INSERT OR IGNORE INTO wanted SELECT line FROM copied; DROP TABLE copied`)
  }

  /**
   * `isPlain` is false for a relationship with a caveat or an expiry. The source never produces those, so such a
   * relationship counts as missing if it is desired, and is overwritten.
   */
  addStored(line: string, isPlain: boolean): void {
    this.stored.add([line, Number(isPlain)])
  }

  count(set: keyof typeof QUERIES): number {
    return Number(this.queryValue(`SELECT count(*) FROM (${QUERIES[set]})`, ''))
  }

  /** Yields the lines of a set in sorted order. */
  *batches(set: keyof typeof QUERIES, size: number): Generator<string[]> {
    for (let after = ''; ; ) {
      const lines: string[] = JSON.parse(
        String(
          this.queryValue(`SELECT json_group_array(line) FROM (${QUERIES[set]} ORDER BY line LIMIT ${size})`, after),
        ),
      )
      if (lines.length === 0) return
      after = lines[lines.length - 1]
      yield lines
    }
  }

  close(): void {
    // The driver releases the file only when its statements are garbage collected, so the space is freed here.
    this.database.exec('DROP TABLE wanted; DROP TABLE stored; DROP TABLE copies; VACUUM')
    this.database.close()
  }

  private queryValue(sql: string, after: string): unknown {
    this.flush()
    return (this.database.prepare(sql).raw().all([after]) as unknown[][])[0][0]
  }

  private flush(): void {
    for (const inserter of [this.desired, this.stored, this.copies]) inserter.flush()
  }
}
