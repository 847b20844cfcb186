import { quote } from '../../../model/errors.js'
import type { Field } from '../../../yaml/field.js'
import type { Address } from '../sources/source.js'
import { parseDsn } from './dsn.js'

const VARIABLE = /\$\{(\w+)\}/g
const OVERRIDES = ['scheme', 'host', 'port', 'database', 'user', 'password'] as const

export interface Connection {
  /** Reads the environment, so a file can be validated without it. Errors never quote the DSN. */
  address(env: NodeJS.Dict<string>): Address
  readonly databases?: { readonly names: (env: NodeJS.Dict<string>) => string[]; readonly discovery?: Field }
  readonly at: Field
}

function expand(text: string, env: NodeJS.Dict<string>, at: Field): string {
  return text.replace(VARIABLE, (_, name: string) => {
    const value = Object.hasOwn(env, name) ? env[name] : undefined
    if (value === undefined) throw at.error(`the environment variable ${quote(name)} is not set`)
    return value
  })
}

export function connectionOf(at: Field): Connection {
  const keys = at.lenient([], ['dsn', ...OVERRIDES, 'params', 'databases'])
  if (!keys.dsn && !keys.scheme) throw at.error('`connect` needs `dsn`, or `scheme` and the other parts')
  const several = keys.databases?.lenient([], ['static', 'discovery_query'])
  if (several && !several.static === !several.discovery_query)
    throw at.error('`databases` has just one of `static` and `discovery_query`')

  function address(env: NodeJS.Dict<string>): Address {
    const place = keys.dsn ?? at
    const own = (key: (typeof OVERRIDES)[number]): string | undefined =>
      (keys[key] && expand(keys[key].written(), env, keys[key])) || undefined
    const written = keys.dsn?.text().trim() ?? ''
    const fill = (text: string): string => expand(text, env, place)
    const isOneVariable = /^\$\{\w+\}(\?|$)/.test(written)
    const dsn = place.placing(() =>
      isOneVariable ? parseDsn(fill(written).trim(), own('scheme'), String) : parseDsn(written, own('scheme'), fill),
    )
    if (!/^\d{0,5}$/.test(own('port') ?? '')) throw place.error('`port` must be a number')
    const given = keys.params?.merged().map(([name, value]) => [name, expand(value.written(), env, value)]) ?? []
    // A parameter may name a part too. It is taken out, or it would outrank `connect.host` and `connect.databases`.
    const all: Record<string, string> = { ...dsn.params, ...Object.fromEntries(given) }
    const { host, port, dbname, database, user, password, ...params } = all
    return {
      engine: dsn.engine,
      host: own('host') ?? (host || dsn.host),
      port: own('port') ?? (port || dsn.port),
      database: own('database') ?? (dbname || database || dsn.database),
      user: own('user') ?? (user || dsn.user),
      password: own('password') ?? (password || dsn.password),
      params,
    }
  }

  const names = (env: NodeJS.Dict<string>): string[] =>
    several?.static?.items('a database').map((each) => expand(each.written(), env, each)) ?? []
  return { address, at, databases: several && { names, discovery: several.discovery_query } }
}
