import { request as httpRequest, type IncomingMessage } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { createRemoteJWKSet, customFetch, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from 'jose'
import { CloveError, messageOf } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { readBody } from '../../server/net/web-listener.js'

const REFRESH_MS = 3_600_000
const RETRY_MS = 1000
const TIMEOUT_MS = 5000
const MOST_DOCUMENT_BYTES = 1024 * 1024
const CLOCK_TOLERANCE_SECONDS = 5

export interface OidcOptions {
  readonly issuer: string
  readonly audience?: string
  /** PEM certificates to trust for the issuer, in place of the system's. */
  readonly ca?: string
}

/** Gives a token's claims. Throws `unauthenticated` for a bad token, and `unavailable` while the keys cannot be had. */
export type VerifyToken = (token: string) => Promise<JWTPayload>

/** Gets a document, or posts a form if one is given. Node's `fetch` will not do, as it takes no certificates to trust. */
export async function download(url: string, ca: string | undefined, form?: URLSearchParams): Promise<Response> {
  const send = url.startsWith('https:') ? httpsRequest : httpRequest
  const posting = form && { method: 'POST', headers: { 'content-type': 'application/x-www-form-urlencoded' } }
  const reply = await new Promise<IncomingMessage>((resolve, reject) =>
    send(url, { ...posting, ca, signal: AbortSignal.timeout(TIMEOUT_MS) }, resolve)
      .on('error', reject)
      .end(form?.toString()),
  )
  const body = await readBody(reply, MOST_DOCUMENT_BYTES)
  if (reply.statusCode !== 200) throw new Error(`${url} answered with status ${reply.statusCode}`)
  if (!body) throw new Error(`${url} gave more than ${MOST_DOCUMENT_BYTES} bytes`)
  return new Response(body.toString())
}

/** One of the URLs in an issuer's discovery document. */
export async function discoverUrl({ issuer, ca }: OidcOptions, key: 'jwks_uri' | 'token_endpoint'): Promise<URL> {
  const reply = await download(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`, ca)
  const url = new URL(((await reply.json()) as Record<string, string>)[key])
  if (url.protocol !== 'https:' && issuer.startsWith('https:')) throw new Error(`its \`${key}\` does not use HTTPS`)
  return url
}

async function discoverKeys({ issuer, ca }: OidcOptions): Promise<JWTVerifyGetKey> {
  const url = await discoverUrl({ issuer, ca }, 'jwks_uri')
  return createRemoteJWKSet(url, { cacheMaxAge: REFRESH_MS, [customFetch]: (address) => download(address, ca) })
}

export function oidcVerifier(options: OidcOptions): VerifyToken {
  const { issuer, audience } = options
  if (!/^https?:\/\//.test(issuer) || !URL.canParse(issuer)) throw invalid('the OIDC issuer must be an http(s) URL')
  let keys: Promise<JWTVerifyGetKey>
  let validUntil = 0

  const findKey: JWTVerifyGetKey = async (header, token) => {
    if (performance.now() >= validUntil) {
      validUntil = performance.now() + REFRESH_MS
      keys = discoverKeys(options)
      keys.catch(() => (validUntil = performance.now() + RETRY_MS))
    }
    try {
      return await (await keys)(header, token)
    } catch (error) {
      const ofToken = [errors.JWKSNoMatchingKey, errors.JWKSMultipleMatchingKeys, errors.JOSENotSupported]
      if (ofToken.some((kind) => error instanceof kind)) throw error
      throw new CloveError('unavailable', `the OIDC issuer's keys cannot be read: ${messageOf(error)}`)
    }
  }

  const demands = { issuer, audience, requiredClaims: ['exp'], clockTolerance: CLOCK_TOLERANCE_SECONDS }
  async function verify(token: string): Promise<JWTPayload> {
    try {
      return (await jwtVerify(token, findKey, demands)).payload
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error
      // The token names no key, so each that fits is tried.
      for await (const key of error) {
        const verified = await jwtVerify(token, key, demands).catch(() => undefined)
        if (verified) return verified.payload
      }
      throw error
    }
  }

  return (token) =>
    verify(token).catch((error) => {
      throw error instanceof CloveError ? error : new CloveError('unauthenticated', 'invalid or expired jwt')
    })
}

export function bearerTokenOf(request: IncomingMessage): string | undefined {
  return /^bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1]
}
