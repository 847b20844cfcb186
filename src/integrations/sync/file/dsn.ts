// The syntax of a DSN, in three forms: a URL, Go's `USER:PASSWORD@tcp(HOST:PORT)/DATABASE` for MySQL, and libpq's
// `host=HOST dbname=DATABASE`. Errors never quote a value, as any of them may be a password.
import { quote } from '../../../model/errors.js'
import { invalid } from '../../../model/options.js'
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

/** Puts in the values of `${VAR}`. A DSN is cut into its parts first, so that a variable may hold any character. */
type Expand = (text: string) => string

const unreadable = (): Error =>
  invalid('the DSN cannot be read; percent-encode its password, or give that as `password`')

const unescaped = (text = ''): string =>
  text.replace(/(%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString())

function engineOf(scheme: string): Address['engine'] {
  const engine = ENGINES.get(scheme.toLowerCase())
  if (engine) return engine
  throw invalid(
    `cannot read ${quote(scheme.toLowerCase())} databases; supported are PostgreSQL (postgres), MySQL and MariaDB (mysql), and SQLite (sqlite)`,
  )
}

/** Reads `HOST:PORT`, or several with commas between them. */
function serversOf(text: string): Pick<Address, 'host' | 'port'> {
  const servers = text.split(',').map((server) => {
    const parts = SERVER.exec(server)
    if (!parts) throw unreadable()
    return { host: parts[1] ?? parts[2], port: parts[3] ?? '' }
  })
  const ports = servers.map(({ port }) => port)
  return { host: servers.map(({ host }) => host).join(), port: ports.some(Boolean) ? ports.join() : '' }
}

function paramsOf(query: string, expand: Expand): Address['params'] {
  const params = new Map<string, string>()
  for (const pair of query.split('&').filter(Boolean)) {
    const [name, value = ''] = pair.split(/=(.*)/s, 2).map((text) => expand(unescaped(text)))
    if (name.includes('@')) throw unreadable()
    if ((params.get(name) ?? value) !== value) throw invalid(`the DSN gives ${quote(name)} two different values`)
    params.set(name, value)
  }
  return Object.fromEntries(params)
}

const EMPTY = { host: '', port: '', database: '', user: '', password: '', params: {} }

function ofUrl(dsn: string, scheme: string | undefined, expand: Expand): Address {
  const fill = (text?: string): string => expand(unescaped(text))
  const [, written, rest = '', query = ''] = URL_FORM.exec(dsn) ?? []
  // Without `//`, what looks like a scheme may be a user's name.
  if (dsn && (!written || !(scheme || rest.startsWith('//') || ENGINES.has(fill(written).toLowerCase()))))
    throw invalid('the DSN is not of the form SCHEME://USER:PASSWORD@HOST:PORT/DATABASE')
  const engine = engineOf(scheme ?? fill(written))
  if (engine === 'sqlite')
    return { ...EMPTY, engine, database: fill(rest.replace(/^\/\//, '')), params: paramsOf(query, expand) }
  const parts = URL_PARTS.exec(rest || '//')
  if (!parts) throw unreadable()
  const [, user, password, servers, database] = parts
  // A `?` in a password would make the user a host, and the rest of the password a parameter.
  if (user === undefined && servers.includes(':') && !database && query.includes('@')) throw unreadable()
  return {
    ...{ engine, ...serversOf(fill(servers)), params: paramsOf(query, expand) },
    ...{ database: fill(database), user: fill(user), password: fill(password) },
  }
}

/** `scheme` replaces the DSN's own. An empty DSN gives empty parts. */
export function parseDsn(dsn: string, scheme: string | undefined, expand: Expand): Address {
  const go = GO_FORM.exec(dsn)
  if (go && (go[1] || !/^\w+:\/\//.test(dsn))) {
    const [, asUrl, user = '', password = '', server, database, query] = go
    // Go's driver takes the user and password as they are written.
    const login = (text: string): string => expand(asUrl ? unescaped(text) : text)
    return {
      ...{ engine: engineOf(scheme ?? 'mysql'), ...serversOf(expand(server)), params: paramsOf(query, expand) },
      ...{ database: expand(unescaped(database)), user: login(user), password: login(password) },
    }
  }
  if (URL_FORM.test(dsn) || !isConnectionString(dsn)) return ofUrl(dsn, scheme, expand)
  const params = [...parseConnectionString(dsn)].map(([name, value]) => [name, expand(value)])
  return { ...EMPTY, engine: engineOf(scheme ?? 'postgres'), params: Object.fromEntries(params) }
}
