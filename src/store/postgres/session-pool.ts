import pg from 'pg'
import { CloveError, messageOf } from '../../model/errors.js'
import { ClientPool } from './connection/client-pool.js'
import type { Connector } from './connection/connector.js'
import { Pipeline, type Statement } from './pipeline.js'

/** States that never end a session. The severity alone would do, but the server translates it. */
const OF_STATEMENT = /^(22|23|42|25006|40P01|53100|55P03|57014)/

/** The SQLSTATE, if the server itself refused a statement, and so is known to have undone it. */
export function refusalOf(error: unknown): string | undefined {
  const cause = error instanceof CloveError ? error.cause : error
  return cause instanceof pg.DatabaseError && (cause.severity === 'ERROR' || OF_STATEMENT.test(cause.code ?? ''))
    ? cause.code
    : undefined
}

function failure(cause: unknown): CloveError {
  return new CloveError('unavailable', `the datastore failed: ${messageOf(cause)}`, {}, { cause })
}

/** One connection, until it is released. */
export class Session {
  /** Set once the connection's state is unknown. */
  broken = false

  constructor(
    private readonly client: pg.Client,
    private readonly clients: ClientPool,
    private readonly timeoutMs: number,
  ) {}

  /** A network that drops packets gives no error, so silence is one. A timeout of 0 waits for ever. */
  run(statements: readonly Statement[], timeoutMs = this.timeoutMs): Promise<string[]> {
    let timer: NodeJS.Timeout | undefined
    return new Promise<string[]>((resolve, reject) => {
      if (this.broken) throw new Error('the connection has been lost')
      this.client.query(new Pipeline(statements, resolve, reject))
      // If this process was the one that stalled, the reply gets its turn first.
      if (timeoutMs > 0)
        timer = setTimeout(() => setImmediate(reject, new Silence(`no answer for ${timeoutMs} ms`)), timeoutMs)
    })
      .catch((error) => {
        this.broken ||= refusalOf(error) === undefined
        throw failure(error)
      })
      .finally(() => clearTimeout(timer))
  }

  release(): void {
    this.clients.release(this.client, this.broken)
  }
}

class Silence extends Error {}

/** Sessions on one database. Every failure is `unavailable`. */
export class Pool {
  private readonly clients: ClientPool

  constructor(
    readonly connector: Connector,
    size: number,
    readonly timeoutMs: number,
  ) {
    this.clients = new ClientPool(connector, size, timeoutMs)
  }

  /** For statements that may be run twice. */
  async run(statements: readonly Statement[]): Promise<string[]> {
    const [session, results] = await this.begin(statements)
    session.release()
    return results
  }

  /** Runs the first statements of a session, which may be run twice: an idle connection can have died unnoticed. */
  async begin(statements: readonly Statement[]): Promise<[Session, string[]]> {
    for (let attempt = 1; ; attempt++) {
      const session = await this.connect()
      try {
        return [session, await session.run(statements)]
      } catch (error) {
        const lost = session.broken
        // It may be left inside a transaction.
        session.broken = true
        session.release()
        // What broke one connection has most likely broken the others.
        if (lost) this.clients.dropIdle()
        if (!lost || attempt > 1 || (error as Error).cause instanceof Silence) throw error
      }
    }
  }

  async connect(): Promise<Session> {
    try {
      return new Session(await this.clients.acquire(), this.clients, this.timeoutMs)
    } catch (error) {
      throw failure(error)
    }
  }

  close(): Promise<void> {
    return this.clients.close()
  }
}
