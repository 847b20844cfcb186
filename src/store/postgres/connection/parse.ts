// Parses the two forms of libpq connection string, URL and keywords, into names and values. Errors never quote a value,
// because any value may be a password.

import { CloveError, quote } from '../../../model/errors.js'

export type ConnectionParameters = Map<string, string>

const URL_PARTS = /^postgres(?:ql)?:\/\/(?:([^:/?]*)(?::([^/?]*))?@)?([^/?@]*)(?:\/([^?@]*))?(?:\?(.*))?$/s
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::(\d*))?$/
const KEYWORD_PAIR = /\s*([^\s=]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))\s*/sy
const PARAMETER_NAME = /^[a-z_][\w.]*$/i
/** SpiceDB's driver accepts `database` as another name for `dbname`. */
const canonicalName = (name: string): string => (name === 'database' ? 'dbname' : name)

export function invalidConnectionError(cause: string): CloveError {
  return new CloveError('invalid_argument', `invalid PostgreSQL connection string: ${cause}`)
}

/**
 * Returns whether the text is meant as a connection string of either form, and not as something else, such as a path.
 */
export function isConnectionString(text: string): boolean {
  return /^\s*(postgres(ql)?:\/\/|(\w+\s*=.*\s)?(host|hostaddr|port|dbname|database|user|password|service)\s*=)/s.test(
    text,
  )
}

/** Parses `postgres://USER:PASSWORD@HOST:PORT,…/DATABASE?name=value&…` or `name=value name=value …`. */
export function parseConnectionString(text: string): ConnectionParameters {
  // A secret that was mounted from a file often ends with a line break.
  const trimmed = text.trim()
  const parameters = /^postgres(ql)?:\/\//.test(trimmed) ? parseUrl(trimmed) : parseKeywords(trimmed)
  if ([...parameters.values()].some((value) => value.includes('\0')))
    throw invalidConnectionError('it holds a NUL character')
  return parameters
}

function parseKeywords(text: string): ConnectionParameters {
  const parameters: ConnectionParameters = new Map()
  for (let offset = 0; offset < text.length; offset = KEYWORD_PAIR.lastIndex) {
    KEYWORD_PAIR.lastIndex = offset
    const [, name = '', quoted, bare] = KEYWORD_PAIR.exec(text) ?? []
    if (!PARAMETER_NAME.test(name)) {
      throw invalidConnectionError(
        offset === 0
          ? 'write it as postgres://USER:PASSWORD@HOST:PORT/DATABASE, or as host=HOST dbname=DATABASE …'
          : `expected name=value at character ${offset + 1}; put a value with spaces in single quotes`,
      )
    }
    parameters.set(canonicalName(name), (quoted ?? bare).replace(/\\(.)/gs, '$1'))
  }
  return parameters
}

function unreadableUrlError(): CloveError {
  return invalidConnectionError(
    'the URL cannot be read; percent-encode the password, and put an IPv6 address in brackets',
  )
}

/** Decodes percent escapes. A `%` that does not start an escape is kept as it is. */
function percentDecode(text: string): string {
  try {
    return text.replace(/(%[0-9a-f]{2})+/gi, decodeURIComponent)
  } catch {
    throw unreadableUrlError()
  }
}

function parseUrl(url: string): ConnectionParameters {
  const parts = URL_PARTS.exec(url)
  if (!parts) throw unreadableUrlError()
  const [, user = '', password = '', servers, dbname = '', query = ''] = parts
  const pairs = servers.split(',').map((server) => {
    const pair = HOST_AND_PORT.exec(server)
    if (!pair) throw unreadableUrlError()
    return { host: pair[1] ?? pair[2], port: pair[3] ?? '' }
  })
  const joinList = (part: 'host' | 'port'): string =>
    pairs.some((pair) => pair[part] !== '') ? pairs.map((pair) => pair[part]).join() : ''
  const fromUrlParts = Object.entries({ user, password, host: joinList('host'), port: joinList('port'), dbname })
    .filter(([, value]) => value !== '')
    .map(([name, value]) => [name, percentDecode(value)] as const)
  return new Map([...fromUrlParts, ...parseQuery(query)])
}

/** Parses a URL's query. As in SpiceDB's driver, `+` means a space. */
function parseQuery(query: string): ConnectionParameters {
  const parameters: ConnectionParameters = new Map()
  for (const pair of query.split('&').filter(Boolean)) {
    const [rawName, value] = pair.split(/=(.*)/s, 2).map((text) => percentDecode(text.replaceAll('+', ' ')))
    if (!PARAMETER_NAME.test(rawName) || value === undefined) throw unreadableUrlError()
    const name = canonicalName(rawName)
    // A repeated parameter is ambiguous: libpq would take the last value, and SpiceDB's driver the first.
    if ((parameters.get(name) ?? value) !== value)
      throw invalidConnectionError(`${quote(name)} has two different values`)
    parameters.set(name, value)
  }
  return parameters
}
