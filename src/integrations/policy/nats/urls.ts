// Parses `--nats-url`. The client library ignores a URL's scheme and credentials, so they are extracted here. No error
// quotes a URL, because it may hold a secret.

import { invalidArgumentError } from '../../../model/errors.js'

const SCHEMES = ['nats:', 'tcp:', 'tls:']
const ESCAPE_ADVICE = 'percent-encode each of `% , / ? #` in a user, password or token'

export interface NatsServers {
  /** Each is `HOST` or `HOST:PORT`, and safe to log. */
  readonly hosts: string[]
  readonly requiresTls: boolean
  readonly login: { readonly user?: string; readonly pass?: string; readonly token?: string }
}

function parseUrl(text: string): URL {
  const withScheme = text.includes('://') ? text : `nats://${text}`
  const url = URL.canParse(withScheme) ? new URL(withScheme) : undefined
  // If an `@` follows the host, the secret has an unescaped `/`, `?` or `#`, and the supposed host is part of it.
  if (!url?.host || `${url.pathname}${url.search}${url.hash}`.includes('@'))
    throw invalidArgumentError(`the NATS URL is not of the form nats://[USER:PASSWORD@]HOST:PORT; ${ESCAPE_ADVICE}`)
  if (!SCHEMES.includes(url.protocol)) throw invalidArgumentError('the NATS URL must start with nats:// or tls://')
  return url
}

function parseLogin({ username, password }: URL): NatsServers['login'] {
  try {
    const [user, pass] = [username, password].map(decodeURIComponent)
    if (pass) return { user, pass }
    return user ? { token: user } : {}
  } catch {
    throw invalidArgumentError(`the NATS URL has a \`%\` that starts no escape; ${ESCAPE_ADVICE}`)
  }
}

/** Reads URLs that are separated by commas. The credentials in the first are used for all. */
export function parseNatsUrls(list: string): NatsServers {
  const urls = list
    .replace(/,\s*$/, '')
    .split(',')
    .map((text) => parseUrl(text.trim()))
  // An unescaped comma in a token looks the same, and the part before the comma must not be looked up as a host.
  if (!urls[0].username && urls.some(({ username }) => username))
    throw invalidArgumentError(`put the credentials in the first NATS URL, and ${ESCAPE_ADVICE}`)
  return {
    hosts: urls.map(({ host }) => host),
    requiresTls: urls.some(({ protocol }) => protocol === 'tls:'),
    login: parseLogin(urls[0]),
  }
}
