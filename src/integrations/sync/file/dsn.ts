// Parses the source database's connection string (DSN), which has one of three forms: a URL, Go's
// `USER:PASSWORD@tcp(HOST:PORT)/DATABASE` for MySQL, or libpq's `host=HOST dbname=DATABASE`. Errors never quote a
// value, because any value may be a password.

import { invalidArgumentError, quote } from '../../../model/errors.js'
import { isConnectionString, parseConnectionString } from '../../../store/postgres/connection/parse.js'
import type { Address } from '../sources/source.js'

const ENGINES = new Map<string, Address['engine']>([
  ...['postgres', 'postgresql', 'pgx'].map((scheme) => [scheme, 'postgres'] as const),
  ...['mysql', 'mariadb'].map((scheme) => [scheme, 'mysql'] as const),
  ...['sqlite', 'sqlite3', 'file'].map((scheme) => [scheme, 'sqlite'] as const),
])
const URL_FORM = /^([\w${}+]*):([^?]*)\??(.*)$/s
const URL_PARTS = /^\/\/(?:([^:/?]*?)(?::([^?]*))?@)?([^/?@]*)(?:\/([^?]*))?$/
const GO_FORM = /^(?:(mysql|mariadb):\/\/)?(?:([^:]*)(?::(.*))?@)?(?:tcp|unix)\(([^()]*)\)\/([^?]*)\??(.*)$/s
const SERVER = /^(?:\[([^\]]*)\]|([^:@]*))(?::(\d*))?$/s

/** Replaces each `${VAR}` with its value. The DSN is split into parts first, so a value may contain any character. */
type ExpandVariables = (text: string) => string

const invalidDsnError = (): Error =>
  invalidArgumentError('the DSN cannot be read; percent-encode its password, or give that as `password`')

const percentDecode = (text = ''): string =>
  text.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString())

function parseEngine(scheme: string): Address['engine'] {
  const engine = ENGINES.get(scheme.toLowerCase())
  if (engine) return engine
  throw invalidArgumentError(
    `cannot read ${quote(scheme.toLowerCase())} databases; supported are PostgreSQL (postgres), MySQL and MariaDB (mysql), and SQLite (sqlite)`,
  )
}

/** Reads `HOST:PORT`, or several with commas between them. */
function parseServers(text: string): Pick<Address, 'host' | 'port'> {
  const servers = text.split(',').map((server) => {
    const parts = SERVER.exec(server)
    if (!parts) throw invalidDsnError()
    return { host: parts[1] ?? parts[2], port: parts[3] ?? '' }
  })
  const ports = servers.map(({ port }) => port)
  return { host: servers.map(({ host }) => host).join(), port: ports.some(Boolean) ? ports.join() : '' }
}

function parseParams(query: string, expand: ExpandVariables): Address['params'] {
  const params = new Map<string, string>()
  for (const pair of query.split('&').filter(Boolean)) {
    const [name, value = ''] = pair.split(/=(.*)/s, 2).map((text) => expand(percentDecode(text)))
    if (name.includes('@')) throw invalidDsnError()
    if ((params.get(name) ?? value) !== value)
      throw invalidArgumentError(`the DSN gives ${quote(name)} two different values`)
    params.set(name, value)
  }
  return Object.fromEntries(params)
}

const EMPTY_ADDRESS = { host: '', port: '', database: '', user: '', password: '', params: {} }

function parseUrlDsn(dsn: string, scheme: string | undefined, expand: ExpandVariables): Address {
  const decode = (text?: string): string => expand(percentDecode(text))
  const [, urlScheme, rest = '', query = ''] = URL_FORM.exec(dsn) ?? []
  // Without `//`, what looks like a scheme may be a user's name.
  if (dsn && (!urlScheme || !(scheme || rest.startsWith('//') || ENGINES.has(decode(urlScheme).toLowerCase()))))
    throw invalidArgumentError('the DSN is not of the form SCHEME://USER:PASSWORD@HOST:PORT/DATABASE')
  const engine = parseEngine(scheme ?? decode(urlScheme))
  if (engine === 'sqlite')
    return { ...EMPTY_ADDRESS, engine, database: decode(rest.replace(/^\/\//, '')), params: parseParams(query, expand) }
  const parts = URL_PARTS.exec(rest || '//')
  if (!parts) throw invalidDsnError()
  const [, user, password, servers, database] = parts
  // An unescaped `?` in a password would make the user look like a host, and the rest of the password like a parameter.
  if (user === undefined && servers.includes(':') && !database && query.includes('@')) throw invalidDsnError()
  return {
    ...{ engine, ...parseServers(decode(servers)), params: parseParams(query, expand) },
    ...{ database: decode(database), user: decode(user), password: decode(password) },
  }
}

/** `scheme`, if given, overrides the DSN's own. An empty DSN returns an address with empty parts. */
export function parseDsn(dsn: string, scheme: string | undefined, expand: ExpandVariables): Address {
  const go = GO_FORM.exec(dsn)
  if (go && (go[1] || !/^\w+:\/\//.test(dsn))) {
    const [, asUrl, user = '', password = '', server, database, query] = go
    // Go's driver takes the user and password as they are written.
    const decodeLogin = (text: string): string => expand(asUrl ? percentDecode(text) : text)
    return {
      ...{
        engine: parseEngine(scheme ?? 'mysql'),
        ...parseServers(expand(server)),
        params: parseParams(query, expand),
      },
      ...{ database: expand(percentDecode(database)), user: decodeLogin(user), password: decodeLogin(password) },
    }
  }
  if (URL_FORM.test(dsn) || !isConnectionString(dsn)) return parseUrlDsn(dsn, scheme, expand)
  const params = [...parseConnectionString(dsn)].map(([name, value]) => [name, expand(value)])
  return { ...EMPTY_ADDRESS, engine: parseEngine(scheme ?? 'postgres'), params: Object.fromEntries(params) }
}
