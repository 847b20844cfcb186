// Where libpq looks for what a connection string leaves out: a service file, the `PG*` variables, and the password file.
import { existsSync, readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { decodeText } from '../../../model/decode-text.js'
import { quote } from '../../../model/errors.js'
import { invalidConnection, type Parameters } from './parse.js'

export type Environment = NodeJS.Dict<string>

/** Each of these has the variable `PG` and its name, in capitals and without underscores. */
const WITH_VARIABLES = `host hostaddr port user password passfile service servicefile options require_auth channel_binding
  sslmode requiressl sslnegotiation sslcert sslkey sslpassword sslcertmode sslrootcert sslcrl sslcrldir sslsni requirepeer
  ssl_min_protocol_version ssl_max_protocol_version gssencmode min_protocol_version target_session_attrs load_balance_hosts`

const VARIABLE_OF: readonly (readonly [parameter: string, variable: string])[] = [
  ...WITH_VARIABLES.split(/\s+/).map((name) => [name, `PG${name.replaceAll('_', '').toUpperCase()}`] as const),
  ['dbname', 'PGDATABASE'],
  ['application_name', 'PGAPPNAME'],
  ['connect_timeout', 'PGCONNECT_TIMEOUT'],
  ['timezone', 'PGTZ'],
]

export const homeOf = (env: Environment): string => env.HOME ?? homedir()

/** The string's own parameters come first, then its service's, then the variables. */
export function withDefaults(given: Parameters, env: Environment): Parameters {
  const fromVariables: Parameters = new Map()
  for (const [name, variable] of VARIABLE_OF) {
    const value = env[variable]
    if (value) fromVariables.set(name, value)
  }
  const [service, file] = ['service', 'servicefile'].map((name) => given.get(name) ?? fromVariables.get(name))
  const all = new Map([...fromVariables, ...(service ? readService(service, file, env) : []), ...given])
  all.delete('service')
  all.delete('servicefile')
  return all
}

export function readSettingsFile(parameter: string, path: string): Buffer {
  try {
    return readFileSync(path)
  } catch (error) {
    throw invalidConnection(
      `${quote(parameter)}: cannot read ${quote(path)} (${(error as NodeJS.ErrnoException).code})`,
    )
  }
}

const linesOf = (parameter: string, path: string): string[] =>
  decodeText(readSettingsFile(parameter, path), path).split(/\r?\n/)

function readService(name: string, file: string | undefined, env: Environment): Parameters {
  const usual = [join(homeOf(env), '.pg_service.conf')].filter(existsSync)
  const shared = env.PGSYSCONFDIR ? [join(env.PGSYSCONFDIR, 'pg_service.conf')].filter(existsSync) : []
  for (const path of [...(file ? [file] : usual), ...shared]) {
    const lines = linesOf('servicefile', path).map((line) => line.trim())
    const start = lines.indexOf(`[${name}]`)
    if (start < 0) continue
    const parameters: Parameters = new Map()
    for (let at = start + 1; at < lines.length && !lines[at].startsWith('['); at++) {
      if (lines[at] === '' || lines[at].startsWith('#')) continue
      const [, key, value] = /^(\w+)\s*=\s*(.*)$/.exec(lines[at]) ?? []
      if (!key || key === 'service') throw invalidConnection(`${quote(path)}, line ${at + 1}: expected name=value`)
      if (!parameters.has(key)) parameters.set(key, value)
    }
    return parameters
  }
  throw invalidConnection(`\`service\`: no service file defines ${quote(name)}`)
}

/** The password on the first line whose host, port, database and user match. The file is read each time, as it may be rotated. */
export function passwordInFile(path: string, wanted: readonly string[]): string | undefined {
  if (!existsSync(path)) return undefined
  for (const line of linesOf('passfile', path)) {
    if (line.startsWith('#')) continue
    const fields = [...`${line}:`.matchAll(/((?:[^:\\]|\\.)*):/gy)].map(([, field]) => field)
    const values = fields.map((field) => field.replace(/\\(.)/g, '$1'))
    if (fields.length > 4 && wanted.every((value, at) => fields[at] === '*' || values[at] === value)) return values[4]
  }
  return undefined
}
