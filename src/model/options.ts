import { CloveError, quote } from './errors.js'
import { isJsonObject } from './json.js'
import { suggestion } from './did-you-mean.js'

export function invalid(fault: string): CloveError {
  return new CloveError('invalid_argument', fault)
}

/** A misspelt key would otherwise drop a delete, a condition or a part of a filter in silence. */
export function onlyKeys<T extends object>(value: T, role: string, known: readonly string[]): T {
  if (!isJsonObject(value))
    throw invalid(`${role} must be an object, with any of ${known.map((key) => quote(key)).join(', ')}`)
  for (const key in value) {
    if (!known.includes(key)) throw invalid(`${role} cannot have ${quote(key)}${suggestion(key, known)}`)
  }
  return value
}

export function positiveWhole(name: string, value: number): number {
  if (Number.isSafeInteger(value) && value > 0) return value
  throw invalid(`\`${name}\` must be a whole number above 0`)
}
