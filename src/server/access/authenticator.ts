// Authentication: finds out who is calling from the `authorization` header. What the caller may do is then decided by
// its `Principal`.

import { timingSafeEqual } from 'node:crypto'
import { CloveError } from '../../model/errors.js'
import type { Principal } from './principal.js'
import type { ServiceAccounts } from './service-accounts.js'

const LENGTH_BYTES = 4
const BLOCK_BYTES = 256

/**
 * Writes the text's length and then the text into `buffer`, filling the rest with zeros. Text that does not fit is cut
 * off, but its length still differs from that of every key.
 */
function pad(text: string, buffer: Buffer): Buffer {
  buffer.fill(0).writeUInt32BE(Buffer.byteLength(text))
  buffer.write(text, LENGTH_BYTES)
  return buffer
}

export function unrestrictedPrincipal(account: string, tokenId: string): Principal {
  return { account, tokenId, rightTo: () => true }
}

/**
 * Identifies a caller as the holder of a preshared key, who may call every method, or as a service account.
 *
 * It returns the same `Principal` object each time for the same key or token, which the rate limiter relies on.
 */
export class Authenticator {
  private readonly keys: readonly { readonly padded: Buffer; readonly principal: Principal }[]
  private readonly paddedToken: Buffer

  constructor(
    keys: readonly string[],
    private readonly accounts: ServiceAccounts | undefined,
  ) {
    const blocks = Math.ceil((LENGTH_BYTES + Math.max(0, ...keys.map((key) => Buffer.byteLength(key)))) / BLOCK_BYTES)
    this.paddedToken = Buffer.alloc(blocks * BLOCK_BYTES)
    this.keys = keys.map((key, index) => ({
      padded: pad(key, Buffer.alloc(this.paddedToken.length)),
      principal: unrestrictedPrincipal('preshared-key', String(index + 1)),
    }))
  }

  /** Throws `unauthenticated` if there is no bearer token, and `permission_denied` if the token is unknown. */
  authenticate(authorization: string | undefined): Principal {
    if (authorization === undefined || !/^bearer ./i.test(authorization)) {
      throw new CloveError('unauthenticated', 'send the key in the header `authorization: Bearer <key>`')
    }
    const token = authorization.slice('bearer '.length)
    const principal = this.accounts?.findPrincipal(token) ?? this.findKeyHolder(token)
    if (!principal) throw new CloveError('permission_denied', 'invalid preshared key or token')
    return principal
  }

  /**
   * Compares the token with every key, all padded to one length. So the time taken reveals nothing about a key, its
   * length, or which key matched.
   */
  private findKeyHolder(token: string): Principal | undefined {
    pad(token, this.paddedToken)
    let holder: Principal | undefined
    for (const key of this.keys) if (timingSafeEqual(key.padded, this.paddedToken)) holder = key.principal
    return holder
  }
}
