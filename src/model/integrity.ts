// How a relationship that failed its integrity check is represented. The check itself, which verifies each row's
// signature, is a wrapper around the store (src/store/wrappers).

import { CloveError, quote } from './errors.js'
import type { CaveatRef, Relationship, RelationshipKey } from './relationship.js'
import { formatKey } from './relationship-text.js'

/**
 * Replaces the caveat of a stored relationship whose signature is invalid.
 *
 * Such a row cannot simply be dropped: if it is a ban, dropping it would grant access. So it stays in the graph with
 * this caveat, which fails every request whose answer depends on it. No schema can define a caveat of this name.
 */
export const INTEGRITY_FAILURE: CaveatRef = Object.freeze({ name: '!forged' })

export function isIntegrityFailure(caveat: CaveatRef | undefined): boolean {
  return caveat?.name === INTEGRITY_FAILURE.name
}

export function integrityError(key?: RelationshipKey): CloveError {
  const which = key ? `the stored relationship ${quote(formatKey(key))}` : 'a stored relationship on the way'
  return new CloveError('integrity_failed', `${which} failed its integrity check; delete it, or write it again`)
}

export function requireIntegrity(relationship: Relationship): void {
  if (isIntegrityFailure(relationship.caveat)) throw integrityError(relationship)
}
