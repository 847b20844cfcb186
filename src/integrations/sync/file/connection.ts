// Parses the `connect` section of a sync file, which says how to reach the source database. A key such as `host`
// overrides a parameter with that name, and the parameter overrides that part of the DSN.

import { quote } from '../../../model/errors.js'
import type { YamlField } from '../../../yaml/field.js'
import type { Address } from '../sources/source.js'
import { parseDsn } from './dsn.js'

const VARIABLE = /\$\{(\w+)\}/g
const OVERRIDES = ['scheme', 'host', 'port', 'database', 'user', 'password'] as const

export interface ConnectionConfig {
  /**
   * Returns the address, with each `${VAR}` expanded. This is a separate step so that a file can be validated without
   * its environment variables. Errors never quote the DSN.
   */
  address(env: NodeJS.Dict<string>): Address
  /** `connect.databases`: either a static list of names, or a query that discovers them. */
  readonly databases?: { readonly names: (env: NodeJS.Dict<string>) => string[]; readonly discovery?: YamlField }
  readonly at: YamlField
}

function expandVariables(text: string, env: NodeJS.Dict<string>, at: YamlField): string {
  return text.replace(VARIABLE, (_, name: string) => {
    const value = Object.hasOwn(env, name) ? env[name] : undefined
    if (value === undefined) throw at.error(`the environment variable ${quote(name)} is not set`)
    return value
  })
}

export function parseConnection(at: YamlField): ConnectionConfig {
  const keys = at.lenientRecord([], ['dsn', ...OVERRIDES, 'params', 'databases'])
  if (!keys.dsn && !keys.scheme) throw at.error('`connect` needs `dsn`, or `scheme` and the other parts')
  const databases = keys.databases?.lenientRecord([], ['static', 'discovery_query'])
  if (databases && !databases.static === !databases.discovery_query)
    throw at.error('`databases` has just one of `static` and `discovery_query`')

  function address(env: NodeJS.Dict<string>): Address {
    const field = keys.dsn ?? at
    const override = (key: (typeof OVERRIDES)[number]): string | undefined =>
      (keys[key] && expandVariables(keys[key].scalarText(), env, keys[key])) || undefined
    const dsnText = keys.dsn?.text().trim() ?? ''
    const expand = (text: string): string => expandVariables(text, env, field)
    const isOneVariable = /^\$\{\w+\}(\?|$)/.test(dsnText)
    const dsn = field.withLocation(() =>
      isOneVariable
        ? parseDsn(expand(dsnText).trim(), override('scheme'), String)
        : parseDsn(dsnText, override('scheme'), expand),
    )
    if (!/^\d{0,5}$/.test(override('port') ?? '')) throw field.error('`port` must be a number')
    const explicitParams =
      keys.params?.nonNullEntries().map(([name, value]) => [name, expandVariables(value.scalarText(), env, value)]) ??
      []
    // A parameter may also give a part of the address. It is removed from `params`, or the driver would let it override
    // `connect.host` and `connect.databases`.
    const all: Record<string, string> = { ...dsn.params, ...Object.fromEntries(explicitParams) }
    const { host, port, dbname, database, user, password, ...params } = all
    return {
      engine: dsn.engine,
      host: override('host') ?? (host || dsn.host),
      port: override('port') ?? (port || dsn.port),
      database: override('database') ?? (dbname || database || dsn.database),
      user: override('user') ?? (user || dsn.user),
      password: override('password') ?? (password || dsn.password),
      params,
    }
  }

  const names = (env: NodeJS.Dict<string>): string[] =>
    databases?.static?.items('a database').map((each) => expandVariables(each.scalarText(), env, each)) ?? []
  return { address, at, databases: databases && { names, discovery: databases.discovery_query } }
}
