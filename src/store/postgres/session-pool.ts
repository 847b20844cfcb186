// Runs statements on pooled PostgreSQL connections, with timeouts. It distinguishes a statement that the server
// rejected, which is known to have had no effect, from a lost connection, after which nothing is known.

import pg from 'pg'
import { CloveError, messageOf } from '../../model/errors.js'
import { ClientPool } from './connection/client-pool.js'
import type { Connector } from './connection/connector.js'
import { Pipeline, type Statement } from './pipeline.js'

/**
 * SQLSTATEs that fail a statement but never end the session. Testing for the severity `ERROR` is not enough, because
 * the server translates that word if `lc_messages` is set.
 */
const STATEMENT_ERROR_SQLSTATES = /^(22|23|42|25006|40P01|53100|55P03|57014)/

/**
 * Returns the SQLSTATE if the server rejected a statement, and so is known to have rolled it back. Returns undefined
 * for any other failure, such as a lost connection.
 */
export function rejectionSqlState(error: unknown): string | undefined {
  const cause = error instanceof CloveError ? error.cause : error
  return cause instanceof pg.DatabaseError &&
    (cause.severity === 'ERROR' || STATEMENT_ERROR_SQLSTATES.test(cause.code ?? ''))
    ? cause.code
    : undefined
}

function datastoreFailedError(cause: unknown): CloveError {
  return new CloveError('unavailable', `the datastore failed: ${messageOf(cause)}`, {}, { cause })
}

/** Exclusive use of one pooled connection, until `release` is called. */
export class Session {
  /** Set once the connection's state is unknown. A broken connection is closed on release, and not reused. */
  isBroken = false

  constructor(
    private readonly client: pg.Client,
    private readonly clients: ClientPool,
    private readonly timeoutMs: number,
  ) {}

  /**
   * Runs statements in one round trip. A network that drops packets reports no error, so the call fails if no answer
   * comes in time. A timeout of 0 waits forever.
   */
  run(statements: readonly Statement[], timeoutMs = this.timeoutMs): Promise<string[]> {
    let timer: NodeJS.Timeout | undefined
    return new Promise<string[]>((resolve, reject) => {
      if (this.isBroken) throw new Error('the connection has been lost')
      this.client.query(new Pipeline(statements, resolve, reject))
      // If this process was the one that stalled, `setImmediate` lets a reply that has already arrived be read first.
      if (timeoutMs > 0)
        timer = setTimeout(
          () => setImmediate(reject, new QueryTimeoutError(`no answer for ${timeoutMs} ms`)),
          timeoutMs,
        )
    })
      .catch((error) => {
        this.isBroken ||= rejectionSqlState(error) === undefined
        throw datastoreFailedError(error)
      })
      .finally(() => clearTimeout(timer))
  }

  release(): void {
    this.clients.release(this.client, this.isBroken)
  }
}

/** The server did not answer in time. Unlike a closed connection, this is not retried. */
class QueryTimeoutError extends Error {}

/**
 * A pool of sessions on one database. Every failure is thrown as `unavailable`, with the original error as its cause.
 */
export class SessionPool {
  private readonly clients: ClientPool

  constructor(
    readonly connector: Connector,
    size: number,
    readonly timeoutMs: number,
  ) {
    this.clients = new ClientPool(connector, size, timeoutMs)
  }

  /** Runs statements on any session. They must be safe to run twice, as for `connectAndRun`. */
  async run(statements: readonly Statement[]): Promise<string[]> {
    const [session, results] = await this.connectAndRun(statements)
    session.release()
    return results
  }

  /**
   * Takes a session, runs its first statements, and returns it with their results. The caller must release it. The
   * statements must be safe to run twice: they are retried once if the connection is lost, because an idle connection
   * can die unnoticed.
   */
  async connectAndRun(statements: readonly Statement[]): Promise<[Session, string[]]> {
    for (let attempt = 1; ; attempt++) {
      const session = await this.connect()
      try {
        return [session, await session.run(statements)]
      } catch (error) {
        const wasConnectionLost = session.isBroken
        // Do not reuse the connection, which may still be inside a transaction.
        session.isBroken = true
        session.release()
        // Whatever broke this connection has most likely broken the idle ones too.
        if (wasConnectionLost) this.clients.dropIdle()
        if (!wasConnectionLost || attempt > 1 || (error as Error).cause instanceof QueryTimeoutError) throw error
      }
    }
  }

  async connect(): Promise<Session> {
    try {
      return new Session(await this.clients.acquire(), this.clients, this.timeoutMs)
    } catch (error) {
      throw datastoreFailedError(error)
    }
  }

  close(): Promise<void> {
    return this.clients.close()
  }
}
