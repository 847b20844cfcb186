// Chooses which headers go to the cluster, back to the caller, and to the rules. The first two are allowlists, and a
// caller's credentials reach neither the cluster nor the rules.

import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http'

/** The headers that go to the cluster with every request. Credentials and a front proxy's headers must never match. */
const FORWARDED =
  /^(accept|audit-id|content-type|user-agent|kubectl-command|kubectl-session|traceparent|tracestate|x-stream-protocol-version|sec-websocket-(key|version|extensions))$/
/** These are forwarded only if the reply is relayed unread. */
const RELAYED = /^(accept-encoding|if-none-match)$/
const RETURNED =
  /^(content-(type|encoding)|cache-control|date|etag|expires|last-modified|location|retry-after|warning|audit-id|vary|x-content-type-options|x-kubernetes-pf-[a-z-]+)$/
const CREDENTIALS = ['authorization', 'proxy-authorization', 'cookie', 'sec-websocket-protocol']
const TOKEN_PROTOCOL = 'base64url.bearer.authorization.k8s.io.'

function pickHeaders(names: RegExp, { headers }: IncomingMessage): OutgoingHttpHeaders {
  const kept: OutgoingHttpHeaders = {}
  for (const name in headers) if (names.test(name)) kept[name] = headers[name]
  return kept
}

/** Each warning stays a header of its own. Node would otherwise join them with commas. */
export function headersForCaller(reply: IncomingMessage): OutgoingHttpHeaders {
  const headers = pickHeaders(RETURNED, reply)
  return headers.warning ? Object.assign(headers, { warning: reply.headersDistinct.warning }) : headers
}

export const isImpersonating = ({ headers }: IncomingMessage): boolean =>
  Object.keys(headers).some((name) => name.startsWith('impersonate-'))

export function headersForCluster(request: IncomingMessage): OutgoingHttpHeaders {
  const headers = { ...pickHeaders(FORWARDED, request), ...pickHeaders(RELAYED, request) }
  const offered = request.headers['sec-websocket-protocol']?.split(/ *, */)
  const protocols = offered?.filter((name) => name && !name.startsWith(TOKEN_PROTOCOL)).join(', ')
  return protocols ? { ...headers, 'sec-websocket-protocol': protocols } : headers
}

const capitalized = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1)

/** Returns the headers under their canonical names, such as `X-Team`. */
export function headersForRules({ rawHeaders }: IncomingMessage): Record<string, string[]> {
  const headers: Record<string, string[]> = Object.create(null)
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index].toLowerCase()
    if (CREDENTIALS.includes(name)) continue
    const canonical = name.split('-').map(capitalized).join('-')
    headers[canonical] ??= []
    headers[canonical].push(rawHeaders[index + 1])
  }
  return headers
}

/** Returns the headers for a request whose reply the proxy has to parse, which must be neither compressed nor CBOR. */
export function headersForParsedReply(request: IncomingMessage): OutgoingHttpHeaders {
  const headers = pickHeaders(FORWARDED, request)
  if (!request.headers.accept?.includes('cbor')) return headers
  const others = request.headers.accept.split(',').filter((type) => !type.includes('cbor'))
  return { ...headers, accept: others.join(',') || 'application/json' }
}
