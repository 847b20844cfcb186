import { lookup } from 'node:dns/promises'
import pg from 'pg'
import { CloveError, messageOf } from '../../../model/errors.js'
import { passwordInFile } from './defaults.js'
import { hangUp, LoginRefused, logIn } from './login.js'
import {
  type ConnectionSettings,
  nameOfDatabase,
  nameOfServer,
  type Server,
  type SessionKind,
  settingsOf,
} from './settings.js'

/** Gives a password for one login, in place of the connection string's. */
export type PasswordProvider = (login: { host: string; port: number; user: string }) => Promise<string>

export interface ConnectorOptions {
  /** How long one address may take, unless the string has a `connect_timeout`. */
  readonly timeoutMs: number
  /** Of several hosts, take only the primary, unless the string has `target_session_attrs`. */
  readonly needsPrimary?: boolean
  readonly passwordProvider?: PasswordProvider
}

/** A wrong login, a missing database, no right to connect, or a bad run-time setting: other hosts would say the same. */
const FINAL_STATES = /^(28|3D000|42|22023)/
/** `pg_hba.conf` has no line for this connection, but may have one for the other TLS mode. */
const NO_MATCHING_RULE = '28000'
const NETWORK_CALLS = ['connect', 'getaddrinfo']
const SELECT_STATE = `SELECT pg_catalog.pg_is_in_recovery() AS standby,
  pg_catalog.current_setting('transaction_read_only')::boolean AS "readOnly"`

const isSocket = ({ host, address }: Server): boolean => host.startsWith('/') && !address

function isFinal(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return FINAL_STATES.test(error.code ?? '')
  return error instanceof LoginRefused || error instanceof CloveError
}

function mayWorkInOtherTlsMode(error: unknown, withTls: boolean): boolean {
  if (error instanceof pg.DatabaseError) return error.code === NO_MATCHING_RULE
  return withTls && !isFinal(error) && !NETWORK_CALLS.includes((error as NodeJS.ErrnoException).syscall ?? '')
}

function shuffled<T>(items: readonly T[]): T[] {
  const keyed = items.map((item) => ({ item, key: Math.random() }))
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item)
}

/**
 * Opens connections for one connection string, as libpq does: each address of each host in turn, until one has the
 * kind of session that was asked for. The address that worked last is tried first, so a dead one is waited for only once.
 */
export class Connector {
  private readonly settings: ConnectionSettings
  private lastGood: { readonly server: Server; readonly address: string } | undefined

  /** Throws `invalid_argument` for a string that cannot be honoured. */
  constructor(
    connectionString: string,
    private readonly options: ConnectorOptions,
  ) {
    this.settings = settingsOf(connectionString)
  }

  get name(): string {
    return nameOfDatabase(this.settings)
  }

  async connect(signal?: AbortSignal): Promise<pg.Client> {
    const { servers, shuffle, sessionKind } = this.settings
    const wanted = sessionKind ?? (this.options.needsPrimary && servers.length > 1 ? 'primary' : 'any')
    const failures = new Map<Server, unknown>()
    for (const kind of wanted === 'prefer-standby' ? (['standby', 'any'] as const) : [wanted]) {
      for (const server of this.inOrder(servers, (each) => each === this.lastGood?.server)) {
        try {
          const { client, address } = await this.connectTo(server, kind, signal)
          if (!shuffle) this.lastGood = { server, address }
          return client
        } catch (error) {
          if (servers.length === 1 && wanted !== 'prefer-standby') throw error
          if (isFinal(error) || signal?.aborted) throw new Error(`${nameOfServer(server)}: ${messageOf(error)}`)
          failures.set(server, error)
        }
      }
    }
    throw new Error([...failures].map(([server, error]) => `${nameOfServer(server)}: ${messageOf(error)}`).join('; '))
  }

  private inOrder<T>(items: readonly T[], workedLast: (item: T) => boolean): T[] {
    if (this.settings.shuffle) return shuffled(items)
    return [...items.filter(workedLast), ...items.filter((item) => !workedLast(item))]
  }

  private async connectTo(
    server: Server,
    kind: SessionKind,
    outer: AbortSignal | undefined,
  ): Promise<{ client: pg.Client; address: string }> {
    const addresses = isSocket(server)
      ? [server.host]
      : (await lookup(server.address ?? server.host, { all: true })).map(({ address }) => address)
    let failure: unknown
    for (const address of this.inOrder(addresses, (each) => each === this.lastGood?.address)) {
      outer?.throwIfAborted()
      const timeoutMs = this.settings.connectTimeoutMs ?? this.options.timeoutMs
      const attempt = new AbortController()
      const timer = setTimeout(() => attempt.abort(new Error(`no connection within ${timeoutMs} ms`)), timeoutMs)
      const abort = (): void => attempt.abort(outer?.reason)
      outer?.addEventListener('abort', abort)
      try {
        const client = await this.logInAt(server, address, attempt.signal)
        if (kind !== 'any') await requireKind(client, kind, attempt.signal)
        return { client, address }
      } catch (error) {
        if (isFinal(error)) throw error
        // What a server said tells more than an address at which nothing listens.
        if (!failure || (error as NodeJS.ErrnoException).syscall !== 'connect') failure = error
      } finally {
        clearTimeout(timer)
        outer?.removeEventListener('abort', abort)
      }
    }
    throw failure
  }

  private async logInAt(server: Server, address: string, signal: AbortSignal): Promise<pg.Client> {
    const mode = isSocket(server) ? 'disable' : this.settings.tls.mode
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
    const inFile = (name: string): string | undefined => passwordInFile(passwordFile, [name, `${port}`, database, user])
    const found = password ?? inFile(host) ?? (isSocket(server) ? inFile('localhost') : undefined)
    if (found) return found
    throw new LoginRefused('the server wants a password, and the connection string, PGPASSWORD and ~/.pgpass have none')
  }
}

async function requireKind(client: pg.Client, kind: SessionKind, signal: AbortSignal): Promise<void> {
  const abort = (): void => void client.connection.stream.destroy(signal.reason)
  signal.addEventListener('abort', abort)
  try {
    const [{ standby, readOnly }] = (await client.query<{ standby: boolean; readOnly: boolean }>(SELECT_STATE)).rows
    const isOfKind = [standby ? 'standby' : 'primary', readOnly ? 'read-only' : 'read-write'].includes(kind)
    if (!isOfKind) throw new Error(`the server is not ${kind.startsWith('read') ? kind : `a ${kind}`}`)
  } catch (error) {
    hangUp(client)
    throw error
  } finally {
    signal.removeEventListener('abort', abort)
  }
}
