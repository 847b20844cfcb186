// Cross-origin resource sharing (CORS), which lets web pages on the configured origins call the HTTP gateway.

import type { ServerResponse } from 'node:http'

const PREFLIGHT_MAX_AGE_SECONDS = 600

/** Adds the headers that let an allowed origin read the response. Returns whether it has answered a preflight. */
export function applyCors(origins: readonly string[], response: ServerResponse): boolean {
  const { headers, method } = response.req
  const allowed = origins.includes('*') ? '*' : origins.find((origin) => origin === headers.origin)
  response.setHeader('Vary', 'Origin')
  if (allowed) {
    response.setHeader('Access-Control-Allow-Origin', allowed)
    response.setHeader('Access-Control-Expose-Headers', '*')
  }
  if (method !== 'OPTIONS' || !headers['access-control-request-method']) return false
  if (allowed) {
    response.setHeader('Access-Control-Allow-Methods', 'GET, POST')
    // The wildcard does not cover `Authorization`, so it is listed by name.
    response.setHeader('Access-Control-Allow-Headers', 'Authorization, *')
    response.setHeader('Access-Control-Max-Age', PREFLIGHT_MAX_AGE_SECONDS)
  }
  response.writeHead(204).end()
  return true
}
