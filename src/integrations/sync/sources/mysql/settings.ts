// What each parameter of a MySQL DSN means. The names are those of Go's driver, which baton-sql uses, and of the `mysql`
// client for TLS. Every parameter is honoured, refused by name, or listed here as having no bearing on a read.
import { fixedOffset, namedZone, type Zone } from '../../../../cel/calendar.js'
import { parseDurationNanos } from '../../../../model/duration.js'
import { quote } from '../../../../model/errors.js'
import { suggestion } from '../../../../model/did-you-mean.js'
import { invalid } from '../../../../model/options.js'
import type { Address } from '../source.js'

const DEFAULT_CONNECT_TIMEOUT_MS = 10_000
const MAX_TIMER_MS = 2 ** 31 - 1
const TLS_MODES = ['DISABLED', 'PREFERRED', 'REQUIRED', 'VERIFY_CA', 'VERIFY_IDENTITY'] as const
type TlsMode = (typeof TLS_MODES)[number]
const MODE_OF_TLS = new Map<string, TlsMode>([
  ['true', 'VERIFY_IDENTITY'],
  ['1', 'VERIFY_IDENTITY'],
  ['skip-verify', 'REQUIRED'],
  ['preferred', 'PREFERRED'],
  ['false', 'DISABLED'],
  ['0', 'DISABLED'],
])

/** These concern writes, a pool, or how a driver sends statements. */
const IGNORED = `allowAllFiles checkConnLiveness clientFoundRows interpolateParams maxAllowedPacket multiStatements
  rejectReadOnly writeTimeout`.split(/\s+/)

/** Each passes only with a value that asks for what happens anyway. */
const UNSUPPORTED: readonly { readonly names: string; readonly harmless?: RegExp; readonly reason: string }[] = [
  { names: 'charset', harmless: /^utf8(mb[34])?(,|$)/i, reason: 'Clove reads text as `utf8mb4`' },
  {
    names: 'character_set_client character_set_connection character_set_results',
    harmless: /^'?utf8mb4'?$/i,
    reason: 'Clove reads text as `utf8mb4`',
  },
  { names: 'allowNativePasswords', harmless: /^(true|1)$/i, reason: 'the server chooses how to log in' },
  { names: 'allowOldPasswords', harmless: /^(false|0)$/i, reason: 'Clove has no login for MySQL before 4.1' },
  { names: 'columnsWithAlias', harmless: /^(false|0)$/i, reason: 'name the columns with AS' },
  { names: 'timeTruncate', harmless: /^0s?$/, reason: 'times keep their microseconds' },
  { names: 'serverPubKey', reason: 'give the PEM file of the key as `server-public-key-path`' },
  {
    names: 'transaction_isolation tx_isolation',
    harmless: /^'?repeatable-read'?$/i,
    reason: 'a run reads one snapshot',
  },
  { names: 'transaction_read_only tx_read_only', harmless: /^(1|on|true)$/i, reason: 'a run only reads' },
  { names: 'sql_select_limit', reason: 'it would cut results short' },
]

export interface MysqlTls {
  readonly verifies: 'nothing' | 'authority' | 'host'
  /** Whether to go on without TLS if the server has none. */
  readonly isOptional: boolean
  /** The paths of PEM files. Without `ca`, Node's own authorities are trusted. */
  readonly files: Readonly<Record<'ca' | 'cert' | 'key', string | undefined>>
}

export interface MysqlSettings {
  /** A name, an IP address, or the path of a Unix socket. */
  readonly host: string
  readonly port: number
  readonly database: string
  readonly user: string
  readonly password: string
  readonly tls?: MysqlTls
  readonly serverPublicKeyPath?: string
  readonly allowsKeyRetrieval?: boolean
  readonly allowsCleartextPassword?: boolean
  readonly compresses?: boolean
  readonly attributes: Readonly<Record<string, string>>
  /** 0 means no limit, for both. */
  readonly connectTimeoutMs: number
  readonly readTimeoutMs: number
  /** False leaves times as text. */
  readonly parsesTime: boolean
  /** The zone of DATETIME and DATE values. */
  readonly zone: Zone
  /** Session variables such as `time_zone`. The server refuses, by name, one that it does not know. */
  readonly variables: ReadonlyMap<string, string>
}

const refused = (cause: string): Error => invalid(`invalid MySQL DSN: ${cause}`)

/** Hands out each parameter once, so that none can be overlooked. Errors never quote a value. */
class ParameterReader {
  private readonly known: string[] = []
  private readonly unread: Map<string, string>

  constructor(params: Address['params']) {
    this.unread = new Map(Object.entries(params))
  }

  /** An empty value is refused: it is usually an unset variable, and must not turn TLS off. */
  text(name: string): string | undefined {
    this.known.push(name)
    const value = this.unread.get(name)
    if (value === '') throw refused(`${quote(name)} is empty; give it a value, or leave it out`)
    this.unread.delete(name)
    return value
  }

  boolean(name: string): boolean | undefined {
    const value = this.text(name)
    if (value !== undefined && !/^(true|1|false|0)$/i.test(value)) throw refused(`${quote(name)} is true or false`)
    return value === undefined ? undefined : /^[t1]/i.test(value)
  }

  durationMs(name: string, defaultMs: number): number {
    const value = this.text(name)
    if (value === undefined) return defaultMs
    const nanos = parseDurationNanos(value)
    if (nanos === undefined || nanos < 0n) throw refused(`${quote(name)} is a duration, such as \`30s\``)
    return Math.min(Math.ceil(Number(nanos) / 1e6), MAX_TIMER_MS)
  }

  /** What is left is taken for session variables. A misspelt TLS parameter must stop the run before a password is sent. */
  variables(): Map<string, string> {
    for (const name of this.unread.keys()) {
      const isAboutTls = /ssl|tls|cert|^(encrypt|require|secure|verify)/i.test(name)
      if (!isAboutTls && /^([a-z][a-z\d_]*|[A-Z][A-Z\d_]*)$/.test(name)) continue
      const hint = isAboutTls
        ? '; TLS is set with `tls` or `ssl-mode`, and `ssl-ca`, `ssl-cert` and `ssl-key`'
        : suggestion(name, this.known) || '; leave it out'
      throw refused(`unknown parameter ${quote(name)}${hint}`)
    }
    return this.unread
  }
}

function tlsModeOf(read: ParameterReader): TlsMode | undefined {
  const [tls, sslMode] = [read.text('tls'), read.text('ssl-mode')]
  const ofTls = MODE_OF_TLS.get(tls?.toLowerCase() ?? '')
  const ofSslMode = TLS_MODES.find((mode) => mode === sslMode?.toUpperCase())
  if (tls && !ofTls)
    throw refused('`tls` is true, false, skip-verify or preferred; name a private authority with `ssl-ca=PATH`')
  if (sslMode && !ofSslMode) throw refused(`\`ssl-mode\` is one of ${TLS_MODES.join(', ')}`)
  if (ofTls && ofSslMode && ofTls !== ofSslMode) throw refused('`tls` and `ssl-mode` disagree; keep one of them')
  return ofTls ?? ofSslMode
}

function tlsOf(read: ParameterReader): MysqlTls | undefined {
  const files = { ca: read.text('ssl-ca'), cert: read.text('ssl-cert'), key: read.text('ssl-key') }
  const mode = tlsModeOf(read) ?? (files.ca || files.cert ? 'VERIFY_IDENTITY' : 'DISABLED')
  const isOptional = read.boolean('allowFallbackToPlaintext') || mode === 'PREFERRED'
  const verifies = mode === 'VERIFY_IDENTITY' ? 'host' : mode === 'VERIFY_CA' ? 'authority' : 'nothing'
  if (!files.cert !== !files.key) throw refused('`ssl-cert` and `ssl-key` go together')
  if (files.ca && verifies === 'nothing') throw refused('`ssl-ca` needs `tls=true` or `ssl-mode=VERIFY_CA`')
  if (!files.ca && verifies === 'authority') throw refused('`ssl-mode=VERIFY_CA` needs `ssl-ca`')
  if (files.cert && mode === 'DISABLED') throw refused('`ssl-cert` needs TLS, such as by `tls=true`')
  return mode === 'DISABLED' ? undefined : { verifies, isOptional, files }
}

function zoneOf(name = 'UTC'): Zone {
  if (name === 'Local') return (epochMs) => Math.round(-60 * new Date(epochMs).getTimezoneOffset())
  const offset = fixedOffset(name)
  const zone = offset === undefined ? namedZone(name) : () => offset
  if (!zone) throw refused('`loc` is `UTC`, `Local`, or a time zone such as `Europe/Paris`')
  return zone
}

function attributesOf(list: string | undefined): Record<string, string> {
  const pairs = list?.split(',').map((pair) => pair.split(/:(.*)/s, 2)) ?? []
  if (pairs.some((pair) => pair.length < 2)) throw refused('`connectionAttributes` is a list of NAME:VALUE')
  return Object.fromEntries(pairs)
}

/** Throws `invalid_argument` for a setting that cannot be honoured. */
export function mysqlSettingsOf({ host, port, database, user, password, params }: Address): MysqlSettings {
  const read = new ParameterReader(params)
  for (const name of IGNORED) read.text(name)
  for (const { names, harmless, reason } of UNSUPPORTED) {
    const name = names.split(' ').find((each) => {
      const value = read.text(each)
      return value !== undefined && !harmless?.test(value)
    })
    if (name) throw refused(`${quote(name)} is not supported, so leave it out: ${reason}`)
  }
  if (host.includes(',')) throw refused('`host` is one server, not a list')
  const portNumber = Number(port || 3306)
  if (!(portNumber >= 1 && portNumber <= 65535)) throw refused('`port` is a number from 1 to 65535')
  const collation = read.text('collation')?.replace(/^utf8(mb3)?_/i, 'utf8mb4_')
  if (collation && !/^utf8mb4_\w+$/i.test(collation)) throw refused('`collation` must be one of `utf8mb4`')
  return {
    ...{ host: read.text('socket') ?? (host || 'localhost'), port: portNumber, database, user, password },
    tls: tlsOf(read),
    serverPublicKeyPath: read.text('server-public-key-path'),
    allowsKeyRetrieval: read.boolean('allowPublicKeyRetrieval'),
    allowsCleartextPassword: read.boolean('allowCleartextPasswords'),
    compresses: read.boolean('compress'),
    attributes: attributesOf(read.text('connectionAttributes')),
    connectTimeoutMs: read.durationMs('timeout', DEFAULT_CONNECT_TIMEOUT_MS),
    readTimeoutMs: read.durationMs('readTimeout', 0),
    parsesTime: read.boolean('parseTime') ?? true,
    zone: zoneOf(read.text('loc')),
    variables: new Map([...(collation ? [['collation_connection', collation] as const] : []), ...read.variables()]),
  }
}
