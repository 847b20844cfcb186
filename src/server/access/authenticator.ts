import { timingSafeEqual } from 'node:crypto'
import { CloveError } from '../../model/errors.js'
import type { Principal } from './principal.js'
import type { ServiceAccounts } from './service-accounts.js'

const LENGTH_BYTES = 4
const BLOCK_BYTES = 256

/** Text that is too long is cut, and its length then tells it from every key. */
function pad(text: string, into: Buffer): Buffer {
  into.fill(0).writeUInt32BE(Buffer.byteLength(text))
  into.write(text, LENGTH_BYTES)
  return into
}

export function withEveryRight(account: string, tokenId: string): Principal {
  return { account, tokenId, rightTo: () => true }
}

/** Tells who is calling: the holder of a preshared key, who has every right, or a service account. */
export class Callers {
  private readonly keys: readonly { readonly padded: Buffer; readonly principal: Principal }[]
  private readonly given: Buffer

  constructor(
    keys: readonly string[],
    private readonly accounts: ServiceAccounts | undefined,
  ) {
    const blocks = Math.ceil((LENGTH_BYTES + Math.max(0, ...keys.map((key) => Buffer.byteLength(key)))) / BLOCK_BYTES)
    this.given = Buffer.alloc(blocks * BLOCK_BYTES)
    this.keys = keys.map((key, index) => ({
      padded: pad(key, Buffer.alloc(this.given.length)),
      principal: withEveryRight('preshared-key', String(index + 1)),
    }))
  }

  identify(authorization: string | undefined): Principal {
    if (authorization === undefined || !/^bearer ./i.test(authorization)) {
      throw new CloveError('unauthenticated', 'send the key in the header `authorization: Bearer <key>`')
    }
    const token = authorization.slice('bearer '.length)
    const principal = this.accounts?.principalFor(token) ?? this.holderOf(token)
    if (!principal) throw new CloveError('permission_denied', 'invalid preshared key or token')
    return principal
  }

  /** Compares with every key at one length, so the time taken says nothing of a key, its length, or which one matched. */
  private holderOf(token: string): Principal | undefined {
    pad(token, this.given)
    let holder: Principal | undefined
    for (const key of this.keys) if (timingSafeEqual(key.padded, this.given)) holder = key.principal
    return holder
  }
}
