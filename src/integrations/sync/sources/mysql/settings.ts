// Interprets the parameters of a MySQL DSN. Their names are those of Go's driver, which baton-sql uses, and for TLS
// also those of the `mysql` client. No parameter is dropped silently: it is honoured, rejected by name, or listed in
// `IGNORED`.

import { findTimeZone, parseFixedOffset, type TimeZone } from '../../../../cel/calendar.js'
import { didYouMean } from '../../../../model/did-you-mean.js'
import { MAX_TIMER_MS, parseDurationNanos } from '../../../../model/duration.js'
import { invalidArgumentError, quote } from '../../../../model/errors.js'
import type { Address } from '../source.js'

const DEFAULT_CONNECT_TIMEOUT_MS = 10_000
const TLS_MODES = ['DISABLED', 'PREFERRED', 'REQUIRED', 'VERIFY_CA', 'VERIFY_IDENTITY'] as const
type TlsMode = (typeof TLS_MODES)[number]
const MODE_BY_TLS_VALUE = new Map<string, TlsMode>([
  ['true', 'VERIFY_IDENTITY'],
  ['1', 'VERIFY_IDENTITY'],
  ['skip-verify', 'REQUIRED'],
  ['preferred', 'PREFERRED'],
  ['false', 'DISABLED'],
  ['0', 'DISABLED'],
])

/** Parameters that cannot change what is read, because they concern writes, a pool, or how statements are sent. */
const IGNORED = `allowAllFiles checkConnLiveness clientFoundRows interpolateParams maxAllowedPacket multiStatements
  rejectReadOnly writeTimeout`.split(/\s+/)

/** Parameters that are rejected, unless the value matches `harmless` and so asks for what Clove does anyway. */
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
  /** For both timeouts, 0 means no limit. */
  readonly connectTimeoutMs: number
  readonly readTimeoutMs: number
  /** False leaves times as text. */
  readonly parsesTime: boolean
  /** The zone of DATETIME and DATE values. */
  readonly zone: TimeZone
  /**
   * Session variables such as `time_zone`. The server rejects one that it does not know, with an error that names it.
   */
  readonly variables: ReadonlyMap<string, string>
}

const invalidDsnError = (cause: string): Error => invalidArgumentError(`invalid MySQL DSN: ${cause}`)

/**
 * Reads a DSN's parameters, and tracks which are still unread, so that none is overlooked. Errors never quote a value.
 */
class ParameterReader {
  private readonly knownNames: string[] = []
  private readonly unread: Map<string, string>

  constructor(params: Address['params']) {
    this.unread = new Map(Object.entries(params))
  }

  /** Rejects an empty value. It usually comes from an unset variable, and that must not turn TLS off. */
  text(name: string): string | undefined {
    this.knownNames.push(name)
    const value = this.unread.get(name)
    if (value === '') throw invalidDsnError(`${quote(name)} is empty; give it a value, or leave it out`)
    this.unread.delete(name)
    return value
  }

  boolean(name: string): boolean | undefined {
    const value = this.text(name)
    if (value !== undefined && !/^(true|1|false|0)$/i.test(value))
      throw invalidDsnError(`${quote(name)} is true or false`)
    return value === undefined ? undefined : /^[t1]/i.test(value)
  }

  durationMs(name: string, defaultMs: number): number {
    const value = this.text(name)
    if (value === undefined) return defaultMs
    const nanos = parseDurationNanos(value)
    if (nanos === undefined || nanos < 0n) throw invalidDsnError(`${quote(name)} is a duration, such as \`30s\``)
    return Math.min(Math.ceil(Number(nanos) / 1e6), MAX_TIMER_MS)
  }

  /**
   * Returns the unread parameters as session variables. A name that looks like a misspelt option is rejected here, so
   * that a mistake in the TLS settings stops the run before a password is sent.
   */
  variables(): Map<string, string> {
    for (const name of this.unread.keys()) {
      const isAboutTls = /ssl|tls|cert|^(encrypt|require|secure|verify)/i.test(name)
      if (!isAboutTls && /^([a-z][a-z\d_]*|[A-Z][A-Z\d_]*)$/.test(name)) continue
      const hint = isAboutTls
        ? '; TLS is set with `tls` or `ssl-mode`, and `ssl-ca`, `ssl-cert` and `ssl-key`'
        : didYouMean(name, this.knownNames) || '; leave it out'
      throw invalidDsnError(`unknown parameter ${quote(name)}${hint}`)
    }
    return this.unread
  }
}

function parseTlsMode(reader: ParameterReader): TlsMode | undefined {
  const [tls, sslMode] = [reader.text('tls'), reader.text('ssl-mode')]
  const fromTls = MODE_BY_TLS_VALUE.get(tls?.toLowerCase() ?? '')
  const fromSslMode = TLS_MODES.find((mode) => mode === sslMode?.toUpperCase())
  if (tls && !fromTls)
    throw invalidDsnError('`tls` is true, false, skip-verify or preferred; name a private authority with `ssl-ca=PATH`')
  if (sslMode && !fromSslMode) throw invalidDsnError(`\`ssl-mode\` is one of ${TLS_MODES.join(', ')}`)
  if (fromTls && fromSslMode && fromTls !== fromSslMode)
    throw invalidDsnError('`tls` and `ssl-mode` disagree; keep one of them')
  return fromTls ?? fromSslMode
}

function parseTls(reader: ParameterReader): MysqlTls | undefined {
  const files = { ca: reader.text('ssl-ca'), cert: reader.text('ssl-cert'), key: reader.text('ssl-key') }
  const mode = parseTlsMode(reader) ?? (files.ca || files.cert ? 'VERIFY_IDENTITY' : 'DISABLED')
  const isOptional = reader.boolean('allowFallbackToPlaintext') || mode === 'PREFERRED'
  const verifies = mode === 'VERIFY_IDENTITY' ? 'host' : mode === 'VERIFY_CA' ? 'authority' : 'nothing'
  if (!files.cert !== !files.key) throw invalidDsnError('`ssl-cert` and `ssl-key` go together')
  if (files.ca && verifies === 'nothing') throw invalidDsnError('`ssl-ca` needs `tls=true` or `ssl-mode=VERIFY_CA`')
  if (!files.ca && verifies === 'authority') throw invalidDsnError('`ssl-mode=VERIFY_CA` needs `ssl-ca`')
  if (files.cert && mode === 'DISABLED') throw invalidDsnError('`ssl-cert` needs TLS, such as by `tls=true`')
  return mode === 'DISABLED' ? undefined : { verifies, isOptional, files }
}

function parseZone(name = 'UTC'): TimeZone {
  if (name === 'Local') return (epochMs) => Math.round(-60 * new Date(epochMs).getTimezoneOffset())
  const offset = parseFixedOffset(name)
  const zone = offset === undefined ? findTimeZone(name) : () => offset
  if (!zone) throw invalidDsnError('`loc` is `UTC`, `Local`, or a time zone such as `Europe/Paris`')
  return zone
}

function parseAttributes(list: string | undefined): Record<string, string> {
  const pairs = list?.split(',').map((pair) => pair.split(/:(.*)/s, 2)) ?? []
  if (pairs.some((pair) => pair.length < 2)) throw invalidDsnError('`connectionAttributes` is a list of NAME:VALUE')
  return Object.fromEntries(pairs)
}

/** Throws `invalid_argument` for a setting that cannot be honoured. */
export function parseMysqlSettings({ host, port, database, user, password, params }: Address): MysqlSettings {
  const reader = new ParameterReader(params)
  for (const name of IGNORED) reader.text(name)
  for (const { names, harmless, reason } of UNSUPPORTED) {
    const name = names.split(' ').find((each) => {
      const value = reader.text(each)
      return value !== undefined && !harmless?.test(value)
    })
    if (name) throw invalidDsnError(`${quote(name)} is not supported, so leave it out: ${reason}`)
  }
  if (host.includes(',')) throw invalidDsnError('`host` is one server, not a list')
  const portNumber = Number(port || 3306)
  if (!(portNumber >= 1 && portNumber <= 65535)) throw invalidDsnError('`port` is a number from 1 to 65535')
  const collation = reader.text('collation')?.replace(/^utf8(mb3)?_/i, 'utf8mb4_')
  if (collation && !/^utf8mb4_\w+$/i.test(collation)) throw invalidDsnError('`collation` must be one of `utf8mb4`')
  return {
    ...{ host: reader.text('socket') ?? (host || 'localhost'), port: portNumber, database, user, password },
    tls: parseTls(reader),
    serverPublicKeyPath: reader.text('server-public-key-path'),
    allowsKeyRetrieval: reader.boolean('allowPublicKeyRetrieval'),
    allowsCleartextPassword: reader.boolean('allowCleartextPasswords'),
    compresses: reader.boolean('compress'),
    attributes: parseAttributes(reader.text('connectionAttributes')),
    connectTimeoutMs: reader.durationMs('timeout', DEFAULT_CONNECT_TIMEOUT_MS),
    readTimeoutMs: reader.durationMs('readTimeout', 0),
    parsesTime: reader.boolean('parseTime') ?? true,
    zone: parseZone(reader.text('loc')),
    variables: new Map([...(collation ? [['collation_connection', collation] as const] : []), ...reader.variables()]),
  }
}
