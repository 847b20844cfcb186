// Turns the accounts of an accounts file (accounts-file.ts) into principals, which the authenticator looks up by token.

import { createHmac, randomBytes } from 'node:crypto'
import type { ProtectedAction } from '../../api/method.js'
import { type Account, readAccountsFile } from './accounts-file.js'
import { type Condition, matchesAnyCondition } from './condition.js'
import type { Principal, Right } from './principal.js'
import { hashToken } from './tokens.js'

/** A request is allowed if any of the account's roles allows it, so one grant without a condition is enough. */
function computeRight({ grants }: Account, method: ProtectedAction): Right {
  const conditions: Condition[] = []
  for (const { path, condition } of grants) {
    if (path !== method.path) continue
    if (condition === 'always') return true
    conditions.push(condition)
  }
  return conditions.length > 0 && ((request: object): boolean => matchesAnyCondition(conditions, method, request))
}

function cachedRights(account: Account): Principal['rightTo'] {
  const rights = new Map<ProtectedAction, Right>()
  return (method: ProtectedAction): Right => {
    let right = rights.get(method)
    if (right === undefined) {
      right = computeRight(account, method)
      rights.set(method, right)
    }
    return right
  }
}

/** The tokens of an accounts file, each with the rights of its account. It holds no secrets, only their hashes. */
export class ServiceAccounts {
  private readonly blindingKey: Buffer = randomBytes(32)
  private readonly principals = new Map<string, Principal>()

  private constructor(accounts: readonly Account[]) {
    for (const account of accounts) {
      const rightTo = cachedRights(account)
      for (const { id, hash } of account.tokens) {
        this.principals.set(this.blind(hash), { account: account.id, tokenId: id, rightTo })
      }
    }
  }

  /** Throws a CloveError with the file and line of the first problem. */
  static read(path: string): ServiceAccounts {
    return new ServiceAccounts(readAccountsFile(path))
  }

  /** Returns the same object each time for the same token, or undefined if the token is unknown. */
  findPrincipal(token: string): Principal | undefined {
    const hash = hashToken(token)
    return hash === undefined ? undefined : this.principals.get(this.blind(hash))
  }

  /** Makes the map key for a hash. A caller cannot predict it, so lookup times reveal nothing about stored hashes. */
  private blind(hash: string): string {
    return createHmac('sha256', this.blindingKey).update(hash).digest('base64')
  }
}
