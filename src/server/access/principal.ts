// The types for an authenticated caller and what it may do.

import type { ProtectedAction } from '../../api/method.js'

/** Whether a caller may use a method: always, never, or depending on the decoded request message. */
export type Right = boolean | ((request: object) => boolean)

/** An authenticated caller: one token of a service account, or one preshared key. */
export interface Principal {
  readonly account: string
  /** The token's id in the accounts file, or a preshared key's position in the list. Never the secret. */
  readonly tokenId: string
  /** If this returns a function, that function must be applied to every message of a client stream. */
  rightTo(method: ProtectedAction): Right
}
