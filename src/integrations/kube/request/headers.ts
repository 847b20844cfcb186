import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http'

/** All others stay here: credentials, a front proxy's headers, and whatever may be added in future. */
const FORWARDED =
  /^(accept|accept-encoding|audit-id|content-type|if-none-match|user-agent|kubectl-command|kubectl-session|traceparent|tracestate|x-stream-protocol-version|sec-websocket-(key|version|protocol|extensions))$/
const RETURNED =
  /^(content-(type|encoding)|cache-control|date|etag|expires|last-modified|location|retry-after|warning|audit-id|vary|x-content-type-options|x-kubernetes-pf-[a-z-]+)$/
const CREDENTIALS = ['authorization', 'proxy-authorization', 'cookie', 'sec-websocket-protocol']
const TOKEN_PROTOCOL = 'base64url.bearer.authorization.k8s.io.'

const only = (names: RegExp, { headers }: IncomingMessage): OutgoingHttpHeaders =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => names.test(name)))

/** Each warning stays a header of its own, as Node would join them with commas. */
export function headersForCaller(reply: IncomingMessage): OutgoingHttpHeaders {
  const headers = only(RETURNED, reply)
  return headers.warning ? Object.assign(headers, { warning: reply.headersDistinct.warning }) : headers
}

export const isImpersonating = ({ headers }: IncomingMessage): boolean =>
  Object.keys(headers).some((name) => name.startsWith('impersonate-'))

export function headersForCluster(request: IncomingMessage): OutgoingHttpHeaders {
  const { 'sec-websocket-protocol': offered, ...headers } = only(FORWARDED, request)
  const protocols = String(offered ?? '')
    .split(/ *, */)
    .filter((name) => name && !name.startsWith(TOKEN_PROTOCOL))
  return protocols.length > 0 ? { ...headers, 'sec-websocket-protocol': protocols.join(', ') } : headers
}

/** By canonical name, as in `X-Team`. */
export function headersForRules({ headersDistinct }: IncomingMessage): Record<string, string[]> {
  const visible = Object.entries(headersDistinct).filter(([name]) => !CREDENTIALS.includes(name))
  return Object.fromEntries(
    visible.map(([name, values = []]) => [name.replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase()), values]),
  )
}

/** The headers for a request whose reply the proxy has to read: it is not compressed, and not in CBOR. */
export function headersForReading(request: IncomingMessage): OutgoingHttpHeaders {
  const { 'accept-encoding': _encoding, 'if-none-match': _etag, ...headers } = headersForCluster(request)
  if (!request.headers.accept?.includes('cbor')) return headers
  const others = request.headers.accept.split(',').filter((type) => !type.includes('cbor'))
  return { ...headers, accept: others.join(',') || 'application/json' }
}
