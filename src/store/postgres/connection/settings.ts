// Interprets the parameters of a connection string. No parameter is dropped by accident: each one is honoured, rejected
// by name, sent to the server as a run-time setting, or listed here as harmless to ignore.

import { existsSync } from 'node:fs'
import { isIP } from 'node:net'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { didYouMean } from '../../../model/did-you-mean.js'
import { quote } from '../../../model/errors.js'
import { type Environment, homeDirectory, withDefaults } from './defaults.js'
import { type ConnectionParameters, invalidConnectionError, parseConnectionString } from './parse.js'

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const
const TLS_VERSIONS = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'] as const
const SESSION_KINDS = ['any', 'read-write', 'read-only', 'primary', 'standby', 'prefer-standby'] as const
const AUTH_METHODS = ['password', 'md5', 'scram-sha-256', 'none', 'gss', 'sspi', 'oauth'] as const
const SOCKET_FOLDERS = ['/var/run/postgresql', '/tmp']

export type SessionKind = (typeof SESSION_KINDS)[number]
export type AuthMethod = (typeof AUTH_METHODS)[number]

export interface Server {
  /** A name, an IP address, or the folder of a Unix socket. */
  readonly host: string
  /**
   * The IP address to connect to instead of `host`, which is then used only to verify the certificate and to find a
   * password.
   */
  readonly address?: string
  readonly port: number
}

export interface TlsSettings {
  readonly mode: (typeof SSL_MODES)[number]
  /** The paths of PEM files. Without `sslrootcert`, Node's built-in certificate authorities are trusted. */
  readonly files: Readonly<Record<'sslrootcert' | 'sslcrl' | 'sslcert' | 'sslkey', string | undefined>>
  readonly passphrase?: string
  readonly sendsSni: boolean
  readonly negotiation: 'postgres' | 'direct'
  readonly minVersion?: (typeof TLS_VERSIONS)[number]
  readonly maxVersion?: (typeof TLS_VERSIONS)[number]
}

export interface ConnectionSettings {
  readonly servers: readonly Server[]
  readonly shuffle: boolean
  readonly sessionKind?: SessionKind
  readonly user: string
  readonly database: string
  readonly password?: string
  readonly passwordFile: string
  readonly authMethods: readonly AuthMethod[]
  readonly channelBinding: 'disable' | 'prefer' | 'require'
  readonly tls: TlsSettings
  readonly connectTimeoutMs?: number
  readonly keepAlive: boolean
  readonly keepAliveIdleMs?: number
  /** Run-time settings such as `search_path`. The server rejects, by name, any that it does not know. */
  readonly runtime: Readonly<Record<string, string>>
}

export function formatServer({ host, port }: Server): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`
}

/** Returns the hosts and the database name, for use in messages. The result holds no secret. */
export function formatDatabase({ servers, database }: ConnectionSettings): string {
  return `${servers.map(formatServer).join()}/${database}`
}

/**
 * These tune a driver's pool, statement cache or TCP timers. Clove has its own settings for those, and none of them
 * affects access.
 */
const IGNORED_PARAMETERS =
  `pool_max_conns pool_min_conns pool_min_idle_conns pool_max_conn_lifetime pool_max_conn_lifetime_jitter
  pool_max_conn_idle_time pool_health_check_period pool_ping_timeout statement_cache_capacity description_cache_capacity
  default_query_exec_mode statement_cache_mode prefer_simple_protocol keepalives_interval keepalives_count tcp_user_timeout
  max_protocol_version sslcompression uselibpqcompat`.split(/\s+/)

/**
 * Each of these is rejected, unless its value matches `harmless` and so turns the feature off or asks for what Clove
 * does anyway.
 */
const UNSUPPORTED_PARAMETERS: readonly {
  readonly names: string
  readonly harmless?: RegExp
  readonly reason: string
}[] = [
  { names: 'gssencmode', harmless: /^(disable|prefer)$/, reason: 'Clove has no GSSAPI; use `sslmode`' },
  { names: 'krbsrvname krbspn gsslib gssdelegation', harmless: /^0$/, reason: 'Clove has no Kerberos login' },
  { names: 'oauth_issuer oauth_client_id oauth_client_secret oauth_scope', reason: 'Clove has no OAuth login' },
  { names: 'scram_client_key scram_server_key', reason: 'give the password' },
  { names: 'requirepeer', reason: 'Node cannot tell who owns a Unix socket' },
  { names: 'sslcrldir', reason: 'put the lists in one file, and name it with `sslcrl`' },
  { names: 'sslkeylogfile', reason: 'Clove never logs keys' },
  { names: 'replication', harmless: /^(0|false|off|no)$/i, reason: 'Clove needs an ordinary session' },
  { names: 'client_encoding', harmless: /^(utf-?8|unicode|auto)$/i, reason: 'Clove speaks UTF8' },
  { names: 'min_protocol_version', harmless: /^3\.0$/, reason: 'Clove speaks version 3.0' },
]

/**
 * Removes each parameter as it is read, so that none can be overlooked. `rest` returns those that remain, which are
 * sent to the server.
 */
class ParameterReader {
  private readonly knownNames: string[] = []

  constructor(private readonly unread: ConnectionParameters) {}

  /** Returns a parameter's value. An empty value counts as unset. */
  text(name: string): string | undefined {
    const value = this.unread.get(name)
    this.unread.delete(name)
    this.knownNames.push(name)
    return value || undefined
  }

  choice<const T extends string>(name: string, choices: readonly T[]): T | undefined {
    const value = this.text(name)
    const choice = choices.find((each) => each.toLowerCase() === value?.toLowerCase())
    if (value !== undefined && !choice) throw invalidConnectionError(`${quote(name)} is one of ${choices.join(', ')}`)
    return choice
  }

  secondsAsMs(name: string): number | undefined {
    const value = this.text(name) ?? '0'
    if (!/^-?\d{1,6}$/.test(value)) throw invalidConnectionError(`${quote(name)} is a whole number of seconds`)
    return Number(value) > 0 ? Number(value) * 1000 : undefined
  }

  /**
   * Returns the unread parameters. Throws if one looks like a misspelt security parameter: the server would reject it
   * too, but only after the password had been sent without the intended protection.
   */
  rest(): Record<string, string> {
    for (const name of this.unread.keys()) {
      if (/^(ssl|tls|gss|channel|require)/i.test(name))
        throw invalidConnectionError(`unknown parameter ${quote(name)}${didYouMean(name, this.knownNames)}`)
    }
    return Object.fromEntries(this.unread)
  }
}

/** Reads a connection string as libpq and SpiceDB's driver do, including their defaults from the environment. */
export function parseConnectionSettings(connectionString: string, env: Environment = process.env): ConnectionSettings {
  const read = new ParameterReader(withDefaults(parseConnectionString(connectionString), env))
  for (const name of IGNORED_PARAMETERS) read.text(name)
  for (const { names, harmless, reason } of UNSUPPORTED_PARAMETERS) {
    for (const name of names.split(' ')) {
      const value = read.text(name)
      if (value !== undefined && !harmless?.test(value))
        throw invalidConnectionError(`${quote(name)} is not supported: ${reason}`)
    }
  }
  const user = read.text('user') ?? env.USER ?? userInfo().username
  const applicationName = read.text('fallback_application_name') ?? 'clove'
  return {
    servers: parseServers(read),
    shuffle: read.choice('load_balance_hosts', ['disable', 'random']) === 'random',
    sessionKind: read.choice('target_session_attrs', SESSION_KINDS),
    user,
    database: read.text('dbname') ?? user,
    password: read.text('password'),
    passwordFile: read.text('passfile') ?? join(homeDirectory(env), '.pgpass'),
    authMethods: parseAuthMethods(read.text('require_auth')),
    channelBinding: read.choice('channel_binding', ['disable', 'prefer', 'require']) ?? 'prefer',
    tls: parseTlsSettings(read, env),
    connectTimeoutMs: read.secondsAsMs('connect_timeout'),
    keepAlive: read.choice('keepalives', ['0', '1']) !== '0',
    keepAliveIdleMs: read.secondsAsMs('keepalives_idle'),
    runtime: { application_name: applicationName, ...read.rest() },
  }
}

function parseServers(read: ParameterReader): Server[] {
  const [hosts, addresses, ports] = ['host', 'hostaddr', 'port'].map(
    (name) => read.text(name)?.split(/\s*,\s*/) ?? ([] as string[]),
  )
  const count = Math.max(1, hosts.length, addresses.length)
  if (hosts.length > 0 && addresses.length > 0 && hosts.length !== addresses.length)
    throw invalidConnectionError('`host` and `hostaddr` must be lists of the same length')
  if (ports.length > 1 && ports.length !== count)
    throw invalidConnectionError('`port` must have one value, or one for each host')
  return Array.from({ length: count }, (_, index) => {
    const portText = ports[ports.length > 1 ? index : 0] || '5432'
    const port = /^\d{1,5}$/.test(portText) ? Number(portText) : 0
    if (port < 1 || port > 65535) throw invalidConnectionError('`port` is a number from 1 to 65535')
    const address = addresses[index] || undefined
    if (address && !isIP(address)) throw invalidConnectionError('`hostaddr` must be an IP address')
    if (hosts[index]?.startsWith('@')) throw invalidConnectionError('`host` cannot be an abstract Unix socket')
    return { host: hosts[index] || address || defaultHost(port), address, port }
  })
}

function defaultHost(port: number): string {
  return SOCKET_FOLDERS.find((folder) => existsSync(join(folder, `.s.PGSQL.${port}`))) ?? 'localhost'
}

/** Parses `require_auth`, which lists either the methods to allow, or the methods to forbid with `!` before each. */
function parseAuthMethods(list: string | undefined): readonly AuthMethod[] {
  if (list === undefined) return AUTH_METHODS
  const isDenyList = list.startsWith('!')
  const listItem = (method: string): string => (isDenyList ? `!${method}` : method)
  const items = list.split(',')
  if (!items.every((item) => AUTH_METHODS.some((method) => listItem(method) === item)))
    throw invalidConnectionError(
      `\`require_auth\` is a list from ${AUTH_METHODS.join(', ')}, with \`!\` before all or none`,
    )
  return AUTH_METHODS.filter((method) => items.includes(listItem(method)) !== isDenyList)
}

function parseTlsSettings(read: ParameterReader, env: Environment): TlsSettings {
  const defaultFile = (file: string): string | undefined =>
    [join(homeDirectory(env), '.postgresql', file)].find(existsSync)
  const namedRoot = read.text('sslrootcert')
  const ssl = read.choice('ssl', ['true', '1', 'no-verify', 'false', '0'])
  const required = read.choice('requiressl', ['0', '1']) === '1' || ssl === 'no-verify'
  // This is stricter than libpq: without `sslmode`, naming a root certificate or writing `ssl=true` turns on full
  // verification.
  const implied = namedRoot || ssl === 'true' || ssl === '1' ? 'verify-full' : required ? 'require' : 'prefer'
  const mode = read.choice('sslmode', SSL_MODES) ?? implied
  if (namedRoot === 'system' && mode !== 'verify-full')
    throw invalidConnectionError('`sslrootcert=system` needs `sslmode=verify-full`')
  const sslrootcert = namedRoot === 'system' ? undefined : (namedRoot ?? defaultFile('root.crt'))
  if (mode === 'verify-ca' && !sslrootcert) throw invalidConnectionError('`sslmode=verify-ca` needs `sslrootcert`')

  const negotiation = read.choice('sslnegotiation', ['postgres', 'direct']) ?? 'postgres'
  if (negotiation === 'direct' && SSL_MODES.indexOf(mode) < SSL_MODES.indexOf('require'))
    throw invalidConnectionError('`sslnegotiation=direct` needs `sslmode=require` or stricter')
  const certMode = read.choice('sslcertmode', ['disable', 'allow', 'require'])
  if (certMode === 'require')
    throw invalidConnectionError(
      '`sslcertmode=require` is not supported: Node cannot tell whether a certificate was asked for',
    )
  const [sslcert, sslkey] = [read.text('sslcert') ?? defaultFile('postgresql.crt'), read.text('sslkey')]
  const sendsCertificate = sslcert !== undefined && certMode !== 'disable'
  return {
    // If there is a root certificate, `require` verifies the certificate chain too.
    mode: mode === 'require' && sslrootcert ? 'verify-ca' : mode,
    files: {
      sslrootcert,
      sslcrl: read.text('sslcrl') ?? defaultFile('root.crl'),
      sslcert: sendsCertificate ? sslcert : undefined,
      sslkey: sendsCertificate ? (sslkey ?? join(homeDirectory(env), '.postgresql', 'postgresql.key')) : undefined,
    },
    passphrase: read.text('sslpassword'),
    sendsSni: read.choice('sslsni', ['0', '1']) !== '0',
    negotiation,
    minVersion: read.choice('ssl_min_protocol_version', TLS_VERSIONS),
    maxVersion: read.choice('ssl_max_protocol_version', TLS_VERSIONS),
  }
}
