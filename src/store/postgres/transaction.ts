// The PostgreSQL implementation of `Transaction`. `PostgresStore` begins the transaction and takes the lock, and
// describes how that orders commits.

import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import type { RevisionId } from '../../model/revision.js'
import { PendingHead } from '../sql/pending-head.js'
import { LATEST_REVISION } from '../sql/rows.js'
import {
  type Change,
  CommitInDoubtError,
  duplicateKeyError,
  type RelationshipPages,
  type Transaction,
} from '../store.js'
import { ChangeStatementBuilder } from './change-statements.js'
import { CHANNEL } from './notifications.js'
import type { Statement } from './pipeline.js'
import { findKeys, type QueryRunner, readInOrder, selectSchema } from './reads.js'
import { rejectionSqlState, type Session } from './session-pool.js'
import { raw, sql } from './sql.js'

const UNIQUE_VIOLATION = '23505'

/**
 * A transaction that holds the lock on the head row. To save a round trip, appended changes are buffered and sent with
 * the next statement, which is often the commit. After any statement fails, the transaction can no longer commit.
 */
export class PostgresTransaction implements Transaction {
  private readonly pendingHead: PendingHead
  private readonly statementBuilder: ChangeStatementBuilder
  private unsent: Statement[] = []
  private sending: Promise<unknown> | undefined
  private failure: { readonly error: unknown } | undefined
  private readonly runQueries: QueryRunner = async (queries) =>
    (await this.run(queries)).map((reply) => JSON.parse(reply))

  constructor(
    private readonly session: Session,
    readonly head: RevisionId,
    readonly schemaMark: number,
  ) {
    this.pendingHead = new PendingHead(head, schemaMark)
    this.statementBuilder = new ChangeStatementBuilder(this.pendingHead)
  }

  async schema(): Promise<string> {
    return (await this.runQueries<string>([selectSchema(this.head.revision)]))[0]
  }

  find(keys: readonly RelationshipKey[]): Promise<Relationship[]> {
    return findKeys(this.runQueries, keys)
  }

  read(filter: Filter, after?: RelationshipKey): RelationshipPages {
    return readInOrder(this.runQueries, filter, LATEST_REVISION, after)
  }

  async append(changes: readonly Change[]): Promise<void> {
    // Send the previous changes in the background, so that the caller can prepare its next ones meanwhile.
    await this.sending
    if (this.unsent.length > 0) this.sending = this.send([]).catch(() => {})
    try {
      this.unsent = this.statementBuilder.statementsFor(changes)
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

  /** Resolves once no statement is in flight. */
  async waitUntilIdle(): Promise<void> {
    await this.sending
  }

  /** Moves the head and commits. Throws `CommitInDoubtError` for any failure but a definite rejection by the server. */
  async commit(): Promise<void> {
    await this.sending
    if (this.failure) throw this.failure.error
    const { revisionId, schemaMark } = this.pendingHead
    const moveHead = [
      sql`UPDATE clove_datastore SET head_revision = ${revisionId.revision}, head_mark = ${revisionId.mark}, schema_mark = ${schemaMark}`,
      raw(`NOTIFY ${CHANNEL}`),
    ]
    try {
      await this.run([...(revisionId === this.head ? [] : moveHead), sql`COMMIT`])
    } catch (cause) {
      if (rejectionSqlState(cause) !== undefined) throw cause
      throw new CommitInDoubtError(cause)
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
      // Remember the failure. The server would answer a later COMMIT by rolling back, without reporting an error.
      this.failure ??= {
        error: rejectionSqlState(error) === UNIQUE_VIOLATION ? duplicateKeyError((error as Error).cause) : error,
      }
      throw this.failure.error
    }
  }
}
