import { invalid } from '../../../model/options.js'

const SCHEMES = ['nats:', 'tcp:', 'tls:']
const ESCAPE_ADVICE = 'percent-encode each of `% , / ? #` in a user, password or token'

/** What a list of NATS URLs says. The client library itself ignores a URL's scheme and credentials. */
export interface NatsServers {
  /** Each is `HOST` or `HOST:PORT`, and safe to log. */
  readonly hosts: string[]
  readonly requiresTls: boolean
  readonly login: { readonly user?: string; readonly pass?: string; readonly token?: string }
}

/** No error quotes the URL, because it may hold a secret. */
function parseUrl(text: string): URL {
  const whole = text.includes('://') ? text : `nats://${text}`
  const url = URL.canParse(whole) ? new URL(whole) : undefined
  // With an `@` after the host, what was taken for the host is a part of the secret.
  if (!url?.host || `${url.pathname}${url.search}${url.hash}`.includes('@'))
    throw invalid(`the NATS URL is not of the form nats://[USER:PASSWORD@]HOST:PORT; ${ESCAPE_ADVICE}`)
  if (!SCHEMES.includes(url.protocol)) throw invalid('the NATS URL must start with nats:// or tls://')
  return url
}

function loginOf({ username, password }: URL): NatsServers['login'] {
  try {
    const [user, pass] = [username, password].map(decodeURIComponent)
    if (pass) return { user, pass }
    return user ? { token: user } : {}
  } catch {
    throw invalid(`the NATS URL has a \`%\` that starts no escape; ${ESCAPE_ADVICE}`)
  }
}

/** Reads URLs that are separated by commas. The credentials in the first are used for all. */
export function parseNatsUrls(list: string): NatsServers {
  const urls = list
    .replace(/,\s*$/, '')
    .split(',')
    .map((text) => parseUrl(text.trim()))
  // A comma inside a token looks like this too, and the part before it must not be looked up as a host.
  if (!urls[0].username && urls.some(({ username }) => username))
    throw invalid(`put the credentials in the first NATS URL, and ${ESCAPE_ADVICE}`)
  return {
    hosts: urls.map(({ host }) => host),
    requiresTls: urls.some(({ protocol }) => protocol === 'tls:'),
    login: loginOf(urls[0]),
  }
}
