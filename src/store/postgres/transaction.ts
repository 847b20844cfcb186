import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import type { Point } from '../../model/revision.js'
import { NEWEST } from '../sql/rows.js'
import { Tip } from '../sql/pending-head.js'
import { type Change, CommitInDoubt, keyTaken, type Pages, type Transaction } from '../store.js'
import { Appends } from './change-statements.js'
import { CHANNEL } from './notifications.js'
import type { Statement } from './pipeline.js'
import { refusalOf, type Session } from './session-pool.js'
import { type Ask, findKeys, readInOrder, selectSchema } from './reads.js'
import { raw, sql } from './sql.js'

const UNIQUE_VIOLATION = '23505'

/** Holds the head row's lock. What is appended waits to go out with the next statement, which is often the commit. */
export class PostgresTransaction implements Transaction {
  private readonly tip: Tip
  private readonly appends: Appends
  private unsent: Statement[] = []
  private sending: Promise<unknown> | undefined
  private failure: { readonly error: unknown } | undefined
  private readonly ask: Ask = async (queries) => (await this.run(queries)).map((reply) => JSON.parse(reply))

  constructor(
    private readonly session: Session,
    readonly head: Point,
    readonly schemaMark: number,
  ) {
    this.tip = new Tip(head, schemaMark)
    this.appends = new Appends(this.tip)
  }

  async schema(): Promise<string> {
    return (await this.ask<string>([selectSchema(this.head.revision)]))[0]
  }

  find(keys: readonly RelationshipKey[]): Promise<Relationship[]> {
    return findKeys(this.ask, keys)
  }

  read(filter: Filter, after?: RelationshipKey): Pages {
    return readInOrder(this.ask, filter, NEWEST, after)
  }

  async append(changes: readonly Change[]): Promise<void> {
    // The caller can prepare its next change while the one before this is written.
    await this.sending
    if (this.unsent.length > 0) this.sending = this.send([]).catch(() => {})
    try {
      this.unsent = this.appends.statementsFor(changes)
    } catch (error) {
      this.failure ??= { error }
    }
    if (this.failure) throw this.failure.error
  }

  async setCounter(name: string, filter: Filter | undefined): Promise<boolean> {
    const [tag] = await this.run([
      filter
        ? sql`INSERT INTO clove_counters VALUES (${name}, ${JSON.stringify(filter)}) ON CONFLICT DO NOTHING`
        : sql`DELETE FROM clove_counters WHERE name = ${name}`,
    ])
    return tag.endsWith(' 1')
  }

  /** Resolves once no statement is under way. */
  async settle(): Promise<void> {
    await this.sending
  }

  async commit(): Promise<void> {
    await this.sending
    if (this.failure) throw this.failure.error
    const { point, schemaMark } = this.tip
    const moveHead = [
      sql`UPDATE clove_datastore SET head_revision = ${point.revision}, head_mark = ${point.mark}, schema_mark = ${schemaMark}`,
      raw(`NOTIFY ${CHANNEL}`),
    ]
    try {
      await this.run([...(point === this.head ? [] : moveHead), sql`COMMIT`])
    } catch (cause) {
      if (refusalOf(cause) !== undefined) throw cause
      throw new CommitInDoubt(cause)
    }
  }

  private async run(statements: readonly Statement[]): Promise<string[]> {
    await this.sending
    return this.send(statements)
  }

  private async send(statements: readonly Statement[]): Promise<string[]> {
    if (this.failure) throw this.failure.error
    const { unsent } = this
    this.unsent = []
    try {
      return (await this.session.run([...unsent, ...statements])).slice(unsent.length)
    } catch (error) {
      // The server would answer a commit with a rollback, and no error.
      this.failure ??= { error: refusalOf(error) === UNIQUE_VIOLATION ? keyTaken((error as Error).cause) : error }
      throw this.failure.error
    }
  }
}
