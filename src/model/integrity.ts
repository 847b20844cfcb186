import { CloveError, quote } from './errors.js'
import type { CaveatRef, Relationship, RelationshipKey } from './relationship.js'
import { formatKey } from './relationship-text.js'

/**
 * Stands in for the caveat of a stored relationship that failed its integrity check. To leave such a row out could
 * lift a ban, so it stays, as a condition that fails whatever depends on it. No schema can have this name.
 */
export const FORGED: CaveatRef = Object.freeze({ name: '!forged' })

export function isForged(caveat: CaveatRef | undefined): boolean {
  return caveat?.name === FORGED.name
}

export function forgery(key?: RelationshipKey): CloveError {
  const which = key ? `the stored relationship ${quote(formatKey(key))}` : 'a stored relationship on the way'
  return new CloveError('integrity_failed', `${which} failed its integrity check; delete it, or write it again`)
}

export function requireGenuine(relationship: Relationship): void {
  if (isForged(relationship.caveat)) throw forgery(relationship)
}
