// The keys of maps. An int, a uint and a double of one value are three keys, but a lookup falls back on the others.
import { spend } from '../meter.js'
import { Failure, type MapKey, type MapValue, Uint, type Value } from '../values.js'

export const WRONG_KEY: Failure = new Failure('a map key has the wrong type')

export function isKey(value: Value): value is MapKey {
  return typeof value !== 'object' || value === null || value instanceof Uint
}

/** The map's own object for a uint key, which a `Map` finds only by identity. */
export function uintKey(map: MapValue, value: bigint): Uint | undefined {
  spend(2 + map.size)
  for (const key of map.keys()) if (key instanceof Uint && key.value === value) return key
  return undefined
}

export function entryOf(map: MapValue, key: MapKey): Value | undefined {
  spend(typeof key === 'string' ? 2 + (key.length >> 3) : 4)
  if (key instanceof Uint) return map.get(uintKey(map, key.value) ?? key.value)
  const exact = Number.isNaN(key) ? undefined : map.get(key)
  if (exact !== undefined || (typeof key !== 'bigint' && !Number.isInteger(key))) return exact
  spend(8)
  const whole = BigInt(key as bigint | number)
  return map.get(map.has(whole) ? whole : (uintKey(map, whole) ?? whole))
}
