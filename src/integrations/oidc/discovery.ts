// Talks to an OIDC issuer over HTTP: fetches its documents, and finds its endpoints in its discovery document. The
// roles API and the Kubernetes proxy both use it.

import { request as httpRequest, type IncomingMessage } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { readBody } from '../../server/net/web-listener.js'

const TIMEOUT_MS = 5000
const MAX_DOCUMENT_BYTES = 1024 * 1024

export interface OidcOptions {
  readonly issuer: string
  readonly audience?: string
  /** PEM certificates to trust for the issuer, in place of the system's. */
  readonly ca?: string
}

/**
 * Sends a GET, or a POST if `form` is given, and throws unless the status is 200. Node's `fetch` is not used because it
 * has no option for the certificates to trust.
 */
export async function fetchDocument(url: string, ca: string | undefined, form?: URLSearchParams): Promise<Response> {
  const send = url.startsWith('https:') ? httpsRequest : httpRequest
  const postOptions = form && { method: 'POST', headers: { 'content-type': 'application/x-www-form-urlencoded' } }
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    send(url, { ...postOptions, ca, signal: AbortSignal.timeout(TIMEOUT_MS) }, resolve)
      .on('error', reject)
      .end(form?.toString()),
  )
  const body = await readBody(response, MAX_DOCUMENT_BYTES)
  if (response.statusCode !== 200) throw new Error(`${url} answered with status ${response.statusCode}`)
  if (!body) throw new Error(`${url} gave more than ${MAX_DOCUMENT_BYTES} bytes`)
  return new Response(body.toString())
}

/** Returns a URL from the issuer's discovery document. If the issuer uses HTTPS, that URL must too. */
export async function discoverUrl({ issuer, ca }: OidcOptions, key: 'jwks_uri' | 'token_endpoint'): Promise<URL> {
  const response = await fetchDocument(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`, ca)
  const url = new URL(((await response.json()) as Record<string, string>)[key])
  if (url.protocol !== 'https:' && issuer.startsWith('https:')) throw new Error(`its \`${key}\` does not use HTTPS`)
  return url
}
