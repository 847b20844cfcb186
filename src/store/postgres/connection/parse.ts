// The syntax of libpq's two forms of connection string. Errors quote no value, as any of them may be a password.
import { CloveError, quote } from '../../../model/errors.js'

export type Parameters = Map<string, string>

const URL_PARTS = /^postgres(?:ql)?:\/\/(?:([^:/?]*)(?::([^/?]*))?@)?([^/?@]*)(?:\/([^?@]*))?(?:\?(.*))?$/s
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::(\d*))?$/
const KEYWORD_PAIR = /\s*([^\s=]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))\s*/sy
const PARAMETER_NAME = /^[a-z_][\w.]*$/i
/** SpiceDB's driver takes `database` too. */
const canonical = (name: string): string => (name === 'database' ? 'dbname' : name)

export function invalidConnection(cause: string): CloveError {
  return new CloveError('invalid_argument', `invalid PostgreSQL connection string: ${cause}`)
}

/** Whether text is meant as a connection string of either form, and not, say, as the path of a file. */
export function isConnectionString(text: string): boolean {
  return /^\s*(postgres(ql)?:\/\/|(\w+\s*=.*\s)?(host|hostaddr|port|dbname|database|user|password|service)\s*=)/s.test(
    text,
  )
}

/** The parameters of `postgres://USER:PASSWORD@HOST:PORT,…/DATABASE?name=value&…` or of `name=value name=value …`. */
export function parseConnectionString(text: string): Parameters {
  // A secret that was mounted from a file often ends with a line break.
  const trimmed = text.trim()
  const parameters = /^postgres(ql)?:\/\//.test(trimmed) ? parseUrl(trimmed) : parseKeywords(trimmed)
  if ([...parameters.values()].some((value) => value.includes('\0')))
    throw invalidConnection('it holds a NUL character')
  return parameters
}

function parseKeywords(text: string): Parameters {
  const parameters: Parameters = new Map()
  for (let at = 0; at < text.length; at = KEYWORD_PAIR.lastIndex) {
    KEYWORD_PAIR.lastIndex = at
    const [, name = '', quoted, bare] = KEYWORD_PAIR.exec(text) ?? []
    if (!PARAMETER_NAME.test(name)) {
      throw invalidConnection(
        at === 0
          ? 'write it as postgres://USER:PASSWORD@HOST:PORT/DATABASE, or as host=HOST dbname=DATABASE …'
          : `expected name=value at character ${at + 1}; put a value with spaces in single quotes`,
      )
    }
    parameters.set(canonical(name), (quoted ?? bare).replace(/\\(.)/gs, '$1'))
  }
  return parameters
}

function unreadableUrl(): CloveError {
  return invalidConnection('the URL cannot be read; percent-encode the password, and put an IPv6 address in brackets')
}

/** A `%` that starts no escape stands for itself. */
function percentDecoded(text: string): string {
  try {
    return text.replace(/(%[0-9a-f]{2})+/gi, decodeURIComponent)
  } catch {
    throw unreadableUrl()
  }
}

function parseUrl(url: string): Parameters {
  const parts = URL_PARTS.exec(url)
  if (!parts) throw unreadableUrl()
  const [, user = '', password = '', servers, dbname = '', query = ''] = parts
  const pairs = servers.split(',').map((server) => {
    const pair = HOST_AND_PORT.exec(server)
    if (!pair) throw unreadableUrl()
    return { host: pair[1] ?? pair[2], port: pair[3] ?? '' }
  })
  const listOf = (part: 'host' | 'port'): string =>
    pairs.some((pair) => pair[part] !== '') ? pairs.map((pair) => pair[part]).join() : ''
  const fixed = Object.entries({ user, password, host: listOf('host'), port: listOf('port'), dbname })
    .filter(([, value]) => value !== '')
    .map(([name, value]) => [name, percentDecoded(value)] as const)
  return new Map([...fixed, ...parseQuery(query)])
}

/** As in SpiceDB's driver, `+` is a space. */
function parseQuery(query: string): Parameters {
  const parameters: Parameters = new Map()
  for (const pair of query.split('&').filter(Boolean)) {
    const [typedName, value] = pair.split(/=(.*)/s, 2).map((text) => percentDecoded(text.replaceAll('+', ' ')))
    if (!PARAMETER_NAME.test(typedName) || value === undefined) throw unreadableUrl()
    const name = canonical(typedName)
    // libpq would take the last value, and SpiceDB's driver the first.
    if ((parameters.get(name) ?? value) !== value) throw invalidConnection(`${quote(name)} has two different values`)
    parameters.set(name, value)
  }
  return parameters
}
