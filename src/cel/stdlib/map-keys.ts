// Looks up keys in maps. An int, a uint and a double with the same value are three different keys. If the exact key is
// absent, a lookup of a whole number tries the int and the uint with that value.

import { charge } from '../meter.js'
import { ErrorValue, type MapKey, type MapValue, Uint, type Value } from '../values.js'

export const WRONG_KEY: ErrorValue = new ErrorValue('a map key has the wrong type')

export function isKey(value: Value): value is MapKey {
  return typeof value !== 'object' || value === null || value instanceof Uint
}

/** Returns the map's own `Uint` object with this value. A `Map` finds an object key only by identity. */
export function findUintKey(map: MapValue, value: bigint): Uint | undefined {
  charge(2 + map.size)
  for (const key of map.keys()) if (key instanceof Uint && key.value === value) return key
  return undefined
}

export function getEntry(map: MapValue, key: MapKey): Value | undefined {
  charge(typeof key === 'string' ? 2 + (key.length >> 3) : 4)
  if (key instanceof Uint) return map.get(findUintKey(map, key.value) ?? key.value)
  const exact = Number.isNaN(key) ? undefined : map.get(key)
  if (exact !== undefined || (typeof key !== 'bigint' && !Number.isInteger(key))) return exact
  charge(8)
  const whole = BigInt(key as bigint | number)
  return map.get(map.has(whole) ? whole : (findUintKey(map, whole) ?? whole))
}
