// Creates and hashes service account tokens. A token is `sdbst_h256_<secret>`, and an accounts file stores only the
// SHA-256 of the secret.

import { hash, randomBytes } from 'node:crypto'

const PREFIX = 'sdbst_h256_'
const SECRET_BYTES = 32

/** Returns the SHA-256 of a token's secret, in hex, or undefined if the text does not have the form of a token. */
export function hashToken(token: string): string | undefined {
  return token.startsWith(PREFIX) && token.length > PREFIX.length ? hashSecret(token.slice(PREFIX.length)) : undefined
}

export function hashSecret(secret: string): string {
  return hash('sha256', secret, 'hex')
}

export function mintToken(): { readonly token: string; readonly hash: string } {
  const secret = randomBytes(SECRET_BYTES).toString('hex')
  return { token: PREFIX + secret, hash: hashSecret(secret) }
}
