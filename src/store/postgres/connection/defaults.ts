// Finds the values that a connection string leaves out, in the places where libpq looks: a service file, the `PG*`
// environment variables, and the password file.

import { existsSync, readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { decodeText } from '../../../model/decode-text.js'
import { quote } from '../../../model/errors.js'
import { type ConnectionParameters, invalidConnectionError } from './parse.js'

export type Environment = NodeJS.Dict<string>

/** The parameters whose environment variable is `PG` followed by the name, in capitals and without underscores. */
const PARAMETERS_WITH_VARIABLES = `host hostaddr port user password passfile service servicefile options require_auth channel_binding
  sslmode requiressl sslnegotiation sslcert sslkey sslpassword sslcertmode sslrootcert sslcrl sslcrldir sslsni requirepeer
  ssl_min_protocol_version ssl_max_protocol_version gssencmode min_protocol_version target_session_attrs load_balance_hosts`

const ENV_VARIABLES: readonly (readonly [parameter: string, variable: string])[] = [
  ...PARAMETERS_WITH_VARIABLES.split(/\s+/).map(
    (name) => [name, `PG${name.replaceAll('_', '').toUpperCase()}`] as const,
  ),
  ['dbname', 'PGDATABASE'],
  ['application_name', 'PGAPPNAME'],
  ['connect_timeout', 'PGCONNECT_TIMEOUT'],
  ['timezone', 'PGTZ'],
]

export const homeDirectory = (env: Environment): string => env.HOME ?? homedir()

/** Fills in missing parameters. The connection string takes precedence, then its service, then the environment. */
export function withDefaults(explicit: ConnectionParameters, env: Environment): ConnectionParameters {
  const fromVariables: ConnectionParameters = new Map()
  for (const [name, variable] of ENV_VARIABLES) {
    const value = env[variable]
    if (value) fromVariables.set(name, value)
  }
  const [service, file] = ['service', 'servicefile'].map((name) => explicit.get(name) ?? fromVariables.get(name))
  const all = new Map([...fromVariables, ...(service ? readService(service, file, env) : []), ...explicit])
  all.delete('service')
  all.delete('servicefile')
  return all
}

export function readSettingsFile(parameter: string, path: string): Buffer {
  try {
    return readFileSync(path)
  } catch (error) {
    throw invalidConnectionError(
      `${quote(parameter)}: cannot read ${quote(path)} (${(error as NodeJS.ErrnoException).code})`,
    )
  }
}

const readSettingsLines = (parameter: string, path: string): string[] =>
  decodeText(readSettingsFile(parameter, path), path).split(/\r?\n/)

function readService(name: string, file: string | undefined, env: Environment): ConnectionParameters {
  const userFile = [join(homeDirectory(env), '.pg_service.conf')].filter(existsSync)
  const systemFile = env.PGSYSCONFDIR ? [join(env.PGSYSCONFDIR, 'pg_service.conf')].filter(existsSync) : []
  for (const path of [...(file ? [file] : userFile), ...systemFile]) {
    const lines = readSettingsLines('servicefile', path).map((line) => line.trim())
    const start = lines.indexOf(`[${name}]`)
    if (start < 0) continue
    const parameters: ConnectionParameters = new Map()
    for (let index = start + 1; index < lines.length && !lines[index].startsWith('['); index++) {
      if (lines[index] === '' || lines[index].startsWith('#')) continue
      const [, key, value] = /^(\w+)\s*=\s*(.*)$/.exec(lines[index]) ?? []
      if (!key || key === 'service')
        throw invalidConnectionError(`${quote(path)}, line ${index + 1}: expected name=value`)
      if (!parameters.has(key)) parameters.set(key, value)
    }
    return parameters
  }
  throw invalidConnectionError(`\`service\`: no service file defines ${quote(name)}`)
}

/**
 * Returns the password from the first line that matches `login`: host, port, database and user. The file is read on
 * every call, because passwords may be rotated.
 */
export function findPasswordInFile(path: string, login: readonly string[]): string | undefined {
  if (!existsSync(path)) return undefined
  for (const line of readSettingsLines('passfile', path)) {
    if (line.startsWith('#')) continue
    const fields = [...`${line}:`.matchAll(/((?:[^:\\]|\\.)*):/gy)].map(([, field]) => field)
    const values = fields.map((field) => field.replace(/\\(.)/g, '$1'))
    if (fields.length > 4 && login.every((value, index) => fields[index] === '*' || values[index] === value))
      return values[4]
  }
  return undefined
}
