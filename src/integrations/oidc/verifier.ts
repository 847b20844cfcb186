// Verifies bearer JWTs against the keys that an OIDC issuer publishes. The roles API and the Kubernetes proxy use it to
// authenticate their callers.

import type { IncomingMessage } from 'node:http'
import { createRemoteJWKSet, customFetch, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from 'jose'
import { CloveError, invalidArgumentError, messageOf } from '../../model/errors.js'
import { discoverUrl, fetchDocument, type OidcOptions } from './discovery.js'

const REFRESH_MS = 3_600_000
const RETRY_MS = 1000
const CLOCK_TOLERANCE_SECONDS = 5

/**
 * Returns a token's claims. Throws `unauthenticated` for a bad token, and `unavailable` while the issuer's keys cannot
 * be fetched.
 */
export type VerifyToken = (token: string) => Promise<JWTPayload>

async function discoverKeys({ issuer, ca }: OidcOptions): Promise<JWTVerifyGetKey> {
  const url = await discoverUrl({ issuer, ca }, 'jwks_uri')
  return createRemoteJWKSet(url, { cacheMaxAge: REFRESH_MS, [customFetch]: (address) => fetchDocument(address, ca) })
}

/** The verifier discovers the keys on first use, and again after an hour, or after a second if discovery failed. */
export function createOidcVerifier(options: OidcOptions): VerifyToken {
  const { issuer, audience } = options
  if (!/^https?:\/\//.test(issuer) || !URL.canParse(issuer))
    throw invalidArgumentError('the OIDC issuer must be an http(s) URL')
  let keys: Promise<JWTVerifyGetKey>
  let refreshAt = 0

  const findKey: JWTVerifyGetKey = async (header, token) => {
    if (performance.now() >= refreshAt) {
      refreshAt = performance.now() + REFRESH_MS
      keys = discoverKeys(options)
      keys.catch(() => (refreshAt = performance.now() + RETRY_MS))
    }
    try {
      return await (await keys)(header, token)
    } catch (error) {
      const tokenErrors = [errors.JWKSNoMatchingKey, errors.JWKSMultipleMatchingKeys, errors.JOSENotSupported]
      if (tokenErrors.some((kind) => error instanceof kind)) throw error
      throw new CloveError('unavailable', `the OIDC issuer's keys cannot be read: ${messageOf(error)}`)
    }
  }

  const verifyOptions = { issuer, audience, requiredClaims: ['exp'], clockTolerance: CLOCK_TOLERANCE_SECONDS }
  async function verify(token: string): Promise<JWTPayload> {
    try {
      return (await jwtVerify(token, findKey, verifyOptions)).payload
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error
      // The token has no key id, so each key that could have signed it is tried.
      for await (const key of error) {
        const verified = await jwtVerify(token, key, verifyOptions).catch(() => undefined)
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

export function readBearerToken(request: IncomingMessage): string | undefined {
  return /^bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1]
}
