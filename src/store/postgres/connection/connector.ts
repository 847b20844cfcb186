// Chooses the host, address and TLS mode for a new PostgreSQL connection, following libpq's rules. `settings.ts`
// interprets the connection string, and `login.ts` makes each attempt.

import { lookup } from 'node:dns/promises'
import pg from 'pg'
import { CloveError, messageOf } from '../../../model/errors.js'
import { findPasswordInFile } from './defaults.js'
import { destroyConnection, LoginRejectedError, logIn } from './login.js'
import {
  type ConnectionSettings,
  formatDatabase,
  formatServer,
  parseConnectionSettings,
  type Server,
  type SessionKind,
} from './settings.js'

/** Returns the password for one login. It overrides the password in the connection string. */
export type PasswordProvider = (login: { host: string; port: number; user: string }) => Promise<string>

export interface ConnectorOptions {
  /** How long to wait for one address, unless the connection string sets `connect_timeout`. */
  readonly timeoutMs: number
  /** If there are several hosts, accept only the primary. `target_session_attrs` overrides this. */
  readonly needsPrimary?: boolean
  readonly passwordProvider?: PasswordProvider
}

/**
 * Errors that other hosts would repeat, so none is tried: a failed login, a missing database, no right to connect, or a
 * bad run-time setting.
 */
const FATAL_SQLSTATES = /^(28|3D000|42|22023)/
/** `pg_hba.conf` has no line for this connection, but may have one for the other TLS mode. */
const NO_HBA_RULE = '28000'
const NETWORK_SYSCALLS = ['connect', 'getaddrinfo']
const SELECT_STATE = `SELECT pg_catalog.pg_is_in_recovery() AS standby,
  pg_catalog.current_setting('transaction_read_only')::boolean AS "readOnly"`

const isUnixSocket = ({ host, address }: Server): boolean => host.startsWith('/') && !address

function isFatal(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return FATAL_SQLSTATES.test(error.code ?? '')
  return error instanceof LoginRejectedError || error instanceof CloveError
}

function mayWorkInOtherTlsMode(error: unknown, withTls: boolean): boolean {
  if (error instanceof pg.DatabaseError) return error.code === NO_HBA_RULE
  return withTls && !isFatal(error) && !NETWORK_SYSCALLS.includes((error as NodeJS.ErrnoException).syscall ?? '')
}

function shuffled<T>(items: readonly T[]): T[] {
  const keyed = items.map((item) => ({ item, key: Math.random() }))
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item)
}

/**
 * Opens connections for one connection string. It tries each address of each host until one offers the required kind of
 * session. The address that last worked is tried first, so a dead address costs a timeout only once.
 */
export class Connector {
  private readonly settings: ConnectionSettings
  private lastGood: { readonly server: Server; readonly address: string } | undefined

  /** Throws `invalid_argument` if the connection string is invalid or asks for something unsupported. */
  constructor(
    connectionString: string,
    private readonly options: ConnectorOptions,
  ) {
    this.settings = parseConnectionSettings(connectionString)
  }

  get name(): string {
    return formatDatabase(this.settings)
  }

  async connect(signal?: AbortSignal): Promise<pg.Client> {
    const { servers, shuffle, sessionKind } = this.settings
    const targetKind = sessionKind ?? (this.options.needsPrimary && servers.length > 1 ? 'primary' : 'any')
    const failures = new Map<Server, unknown>()
    for (const kind of targetKind === 'prefer-standby' ? (['standby', 'any'] as const) : [targetKind]) {
      for (const server of this.inTryOrder(servers, (each) => each === this.lastGood?.server)) {
        try {
          const { client, address } = await this.connectTo(server, kind, signal)
          if (!shuffle) this.lastGood = { server, address }
          return client
        } catch (error) {
          if (servers.length === 1 && targetKind !== 'prefer-standby') throw error
          if (isFatal(error) || signal?.aborted) throw new Error(`${formatServer(server)}: ${messageOf(error)}`)
          failures.set(server, error)
        }
      }
    }
    throw new Error([...failures].map(([server, error]) => `${formatServer(server)}: ${messageOf(error)}`).join('; '))
  }

  private inTryOrder<T>(items: readonly T[], workedLast: (item: T) => boolean): T[] {
    if (this.settings.shuffle) return shuffled(items)
    return [...items.filter(workedLast), ...items.filter((item) => !workedLast(item))]
  }

  private async connectTo(
    server: Server,
    kind: SessionKind,
    callerSignal: AbortSignal | undefined,
  ): Promise<{ client: pg.Client; address: string }> {
    const addresses = isUnixSocket(server)
      ? [server.host]
      : (await lookup(server.address ?? server.host, { all: true })).map(({ address }) => address)
    let failure: unknown
    for (const address of this.inTryOrder(addresses, (each) => each === this.lastGood?.address)) {
      callerSignal?.throwIfAborted()
      const timeoutMs = this.settings.connectTimeoutMs ?? this.options.timeoutMs
      const attempt = new AbortController()
      const timer = setTimeout(() => attempt.abort(new Error(`no connection within ${timeoutMs} ms`)), timeoutMs)
      const abort = (): void => attempt.abort(callerSignal?.reason)
      callerSignal?.addEventListener('abort', abort)
      try {
        const client = await this.logInAt(server, address, attempt.signal)
        if (kind !== 'any') await requireSessionKind(client, kind, attempt.signal)
        return { client, address }
      } catch (error) {
        if (isFatal(error)) throw error
        // Prefer to report a server's own error over a failure to connect to another address.
        if (!failure || (error as NodeJS.ErrnoException).syscall !== 'connect') failure = error
      } finally {
        clearTimeout(timer)
        callerSignal?.removeEventListener('abort', abort)
      }
    }
    throw failure
  }

  private async logInAt(server: Server, address: string, signal: AbortSignal): Promise<pg.Client> {
    const mode = isUnixSocket(server) ? 'disable' : this.settings.tls.mode
    const password = (): Promise<string> => this.passwordFor(server)
    const withTls = mode !== 'disable' && mode !== 'allow'
    try {
      return await logIn(this.settings, { server, address, withTls, password, signal })
    } catch (error) {
      if (!((mode === 'prefer' || mode === 'allow') && mayWorkInOtherTlsMode(error, withTls))) throw error
      return logIn(this.settings, { server, address, withTls: !withTls, password, signal }).catch((second) => {
        throw /does not support SSL/.test(messageOf(second)) ? error : second
      })
    }
  }

  private async passwordFor(server: Server): Promise<string> {
    const { user, database, password, passwordFile } = this.settings
    const { host, port } = server
    if (this.options.passwordProvider) return this.options.passwordProvider({ host, port, user })
    const fromFile = (name: string): string | undefined =>
      findPasswordInFile(passwordFile, [name, `${port}`, database, user])
    const found = password ?? fromFile(host) ?? (isUnixSocket(server) ? fromFile('localhost') : undefined)
    if (found) return found
    throw new LoginRejectedError(
      'the server wants a password, and the connection string, PGPASSWORD and ~/.pgpass have none',
    )
  }
}

async function requireSessionKind(client: pg.Client, kind: SessionKind, signal: AbortSignal): Promise<void> {
  const abort = (): void => void client.connection.stream.destroy(signal.reason)
  signal.addEventListener('abort', abort)
  try {
    const [{ standby, readOnly }] = (await client.query<{ standby: boolean; readOnly: boolean }>(SELECT_STATE)).rows
    const isOfKind = [standby ? 'standby' : 'primary', readOnly ? 'read-only' : 'read-write'].includes(kind)
    if (!isOfKind) throw new Error(`the server is not ${kind.startsWith('read') ? kind : `a ${kind}`}`)
  } catch (error) {
    destroyConnection(client)
    throw error
  } finally {
    signal.removeEventListener('abort', abort)
  }
}
