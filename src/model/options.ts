// Run-time checks for the options objects that library users pass, since JavaScript callers have no type checker.

import { didYouMean } from './did-you-mean.js'
import { invalidArgumentError, quote } from './errors.js'
import { isJsonObject } from './json.js'

/**
 * Throws if the object has an unknown key. Ignoring a misspelt key could silently drop a delete, a precondition or a
 * part of a filter.
 */
export function requireKnownKeys<T extends object>(value: T, label: string, known: readonly string[]): T {
  if (!isJsonObject(value))
    throw invalidArgumentError(`${label} must be an object, with any of ${known.map((key) => quote(key)).join(', ')}`)
  for (const key in value) {
    if (!known.includes(key)) throw invalidArgumentError(`${label} cannot have ${quote(key)}${didYouMean(key, known)}`)
  }
  return value
}

export function requirePositiveInteger(name: string, value: number): number {
  if (Number.isSafeInteger(value) && value > 0) return value
  throw invalidArgumentError(`\`${name}\` must be a whole number above 0`)
}
