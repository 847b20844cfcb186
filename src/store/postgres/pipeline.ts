// Sends several statements to PostgreSQL in one round trip, as a custom query object for the `pg` driver.

import type { Connection, Submittable } from 'pg'
import type { Sql } from './sql.js'

/** `COPY … FROM STDIN`, with its data. */
export interface CopyStatement {
  readonly statement: Sql
  readonly data: Buffer
}

export type Statement = Sql | CopyStatement

interface CopyingConnection extends Connection {
  sendCopyFromChunk(chunk: Buffer): void
  endCopyFrom(): void
}

/**
 * A list of statements that are sent together. The first failure skips the rest.
 *
 * Unless they begin or end a transaction themselves, the statements share one implicit transaction, even through a
 * pooler. They are unnamed, because a pooler would not keep prepared statements.
 */
export class Pipeline implements Submittable {
  private readonly results: string[] = []
  private firstValue: string | undefined

  /**
   * `resolve` gets one result for each statement: its first value as text or, if it returned none, its command tag,
   * such as `UPDATE 3`.
   */
  constructor(
    private readonly statements: readonly Statement[],
    private readonly resolve: (results: string[]) => void,
    readonly handleError: (error: Error) => void,
  ) {}

  submit(connection: Connection): void {
    connection.stream.cork()
    for (const each of this.statements) {
      const { text, values } = ('data' in each ? each.statement : each).render()
      connection.parse({ name: '', text, types: [] }, true)
      connection.bind({ values }, true)
      connection.execute({}, true)
      if (!('data' in each)) continue
      ;(connection as CopyingConnection).sendCopyFromChunk(each.data)
      ;(connection as CopyingConnection).endCopyFrom()
    }
    connection.sync()
    connection.stream.uncork()
  }

  handleDataRow({ fields }: { readonly fields: readonly (string | null)[] }): void {
    this.firstValue ??= fields[0] ?? 'null'
  }

  handleCommandComplete({ text }: { readonly text: string }): void {
    this.results.push(this.firstValue ?? text)
    this.firstValue = undefined
  }

  /** Does nothing, because `submit` has already sent the data. */
  handleCopyInResponse(): void {}

  handleReadyForQuery(): void {
    this.resolve(this.results)
  }
}
