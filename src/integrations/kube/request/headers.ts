import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http'

/** All others stay here: credentials, a front proxy's headers, and whatever may be added in future. */
const FORWARDED =
  /^(accept|audit-id|content-type|user-agent|kubectl-command|kubectl-session|traceparent|tracestate|x-stream-protocol-version|sec-websocket-(key|version|extensions))$/
/** These go on only if the reply is passed through unread. */
const RELAYED = /^(accept-encoding|if-none-match)$/
const RETURNED =
  /^(content-(type|encoding)|cache-control|date|etag|expires|last-modified|location|retry-after|warning|audit-id|vary|x-content-type-options|x-kubernetes-pf-[a-z-]+)$/
const CREDENTIALS = ['authorization', 'proxy-authorization', 'cookie', 'sec-websocket-protocol']
const TOKEN_PROTOCOL = 'base64url.bearer.authorization.k8s.io.'

function only(names: RegExp, { headers }: IncomingMessage): OutgoingHttpHeaders {
  const kept: OutgoingHttpHeaders = {}
  for (const name in headers) if (names.test(name)) kept[name] = headers[name]
  return kept
}

/** Each warning stays a header of its own, as Node would join them with commas. */
export function headersForCaller(reply: IncomingMessage): OutgoingHttpHeaders {
  const headers = only(RETURNED, reply)
  return headers.warning ? Object.assign(headers, { warning: reply.headersDistinct.warning }) : headers
}

export const isImpersonating = ({ headers }: IncomingMessage): boolean =>
  Object.keys(headers).some((name) => name.startsWith('impersonate-'))

export function headersForCluster(request: IncomingMessage): OutgoingHttpHeaders {
  const headers = { ...only(FORWARDED, request), ...only(RELAYED, request) }
  const offered = request.headers['sec-websocket-protocol']?.split(/ *, */)
  const protocols = offered?.filter((name) => name && !name.startsWith(TOKEN_PROTOCOL)).join(', ')
  return protocols ? { ...headers, 'sec-websocket-protocol': protocols } : headers
}

const capitalized = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1)

/** By canonical name, as in `X-Team`. */
export function headersForRules({ rawHeaders }: IncomingMessage): Record<string, string[]> {
  const headers: Record<string, string[]> = Object.create(null)
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at].toLowerCase()
    if (CREDENTIALS.includes(name)) continue
    const canonical = name.split('-').map(capitalized).join('-')
    headers[canonical] ??= []
    headers[canonical].push(rawHeaders[at + 1])
  }
  return headers
}

/** The headers for a request whose reply the proxy has to read: it is not compressed, and not in CBOR. */
export function headersForReading(request: IncomingMessage): OutgoingHttpHeaders {
  const headers = only(FORWARDED, request)
  if (!request.headers.accept?.includes('cbor')) return headers
  const others = request.headers.accept.split(',').filter((type) => !type.includes('cbor'))
  return { ...headers, accept: others.join(',') || 'application/json' }
}
