// Converts a JSON value from a caveat's context into a CEL value of the parameter's declared type, as SpiceDB does.

import {
  Duration,
  MAX_INT,
  MAX_UINT,
  MIN_INT,
  parseIpAddress,
  parseTimestamp,
  saturate,
  timesPowerOfTwo,
  Uint,
  type Value,
} from '../cel/index.js'
import { parseDurationNanos } from '../model/duration.js'
import { isJsonObject, type Json } from '../model/json.js'
import { MAX_JSON_DEPTH } from '../model/protobuf-size.js'
import type { ParameterType, ScalarTypeName } from './parameter-type.js'

type Converter = (value: Json) => Value | undefined

const ANY: ParameterType = { name: 'any' }
const BASE64 = /^[a-zA-Z0-9+/]*={0,2}$/
/** A decimal number, optionally followed by `e` and a power of ten, or by `p` and a power of two. */
const NUMERAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+)|[pP]([+-]?\d+))?$/
/** SpiceDB parses a numeric string with this precision. */
const MANTISSA_BITS = 64
/** SpiceDB treats a number above about 2 to this power as infinity. */
const MAX_BITS = 2 ** 31

/**
 * Returns the exact value of a whole number in any notation, so `"1e3"` and `"5.0"` are accepted. For a string far
 * beyond 64 bits, only the sign is exact, which is enough because the callers saturate.
 */
function parseWholeNumber(value: Json): bigint | undefined {
  if (typeof value === 'number') return Number.isInteger(value) ? BigInt(value) : undefined
  const parts = typeof value === 'string' && NUMERAL.exec(value)
  if (!parts) return undefined
  const [, sign, whole, fraction = '', powerOfTen = '0', powerOfTwo = '0'] = parts
  const digits = (whole + fraction).replace(/^0+/, '')
  if (digits === '') return 0n
  const powers = [Number(powerOfTen) - fraction.length, Number(powerOfTwo)]
  const bits = (digits.length + powers[0]) * Math.log2(10) + powers[1]
  if (bits < 0 || bits > MAX_BITS) return undefined
  const magnitude = bits > 2 * MANTISSA_BITS ? MAX_UINT : roundToWhole(BigInt(digits), powers[0], powers[1])
  return magnitude !== undefined && sign === '-' ? -magnitude : magnitude
}

/** Rounds a number to SpiceDB's precision. Returns it if it is then whole, and otherwise undefined. */
function roundToWhole(digits: bigint, powerOfTen: number, powerOfTwo: number): bigint | undefined {
  const scale = (sign: number): bigint =>
    (10n ** BigInt(Math.max(0, sign * powerOfTen))) << BigInt(Math.max(0, sign * powerOfTwo))
  const [numerator, denominator] = [digits * scale(1), scale(-1)]
  const [floor, remainder] = [numerator / denominator, numerator % denominator]
  const roundsUp = 2n * remainder > denominator || (2n * remainder === denominator && floor % 2n === 1n)
  const error = roundsUp ? denominator - remainder : remainder
  const fractionBits = MANTISSA_BITS - (floor === 0n ? 0 : floor.toString(2).length)
  if (fractionBits > 0 && error << BigInt(fractionBits + 1) > denominator) return undefined
  return roundsUp ? floor + 1n : floor === 0n ? undefined : floor
}

function toInt(value: Json): Value | undefined {
  const whole = parseWholeNumber(value)
  if (whole === undefined) return undefined
  return saturate(whole, MIN_INT, MAX_INT)
}

function toUint(value: Json): Value | undefined {
  const whole = parseWholeNumber(value)
  return whole === undefined || whole < 0n ? undefined : new Uint(saturate(whole, 0n, MAX_UINT))
}

function toDouble(value: Json): Value | undefined {
  if (typeof value === 'number') return Number.isNaN(value) ? undefined : value
  if (typeof value !== 'string') return undefined
  if (/^[+-]?[iI]nf$/.test(value)) return value[0] === '-' ? -Infinity : Infinity
  if (!NUMERAL.test(value)) return undefined
  const [decimal, powerOfTwo = '0'] = value.split(/p/i)
  return timesPowerOfTwo(Number(decimal), Number(powerOfTwo))
}

function toBytes(text: string): Value | undefined {
  const joined = text.replace(/[\r\n]/g, '')
  if (joined.length % 4 !== 0 || !BASE64.test(joined)) return undefined
  return Uint8Array.from(atob(joined), (character) => character.charCodeAt(0))
}

function toDuration(text: string): Value | undefined {
  const nanos = parseDurationNanos(text)
  return nanos === undefined ? undefined : new Duration(nanos)
}

function fromText(parse: (text: string) => Value | undefined): Converter {
  return (value: Json): Value | undefined => (typeof value === 'string' ? parse(value) : undefined)
}

const SCALARS: Readonly<Record<ScalarTypeName, Converter>> = {
  any: (value) =>
    value === null || ['boolean', 'number', 'string'].includes(typeof value) ? (value as Value) : undefined,
  bool: (value) => (typeof value === 'boolean' ? value : undefined),
  string: (value) => (typeof value === 'string' ? value : undefined),
  int: toInt,
  uint: toUint,
  double: toDouble,
  bytes: fromText(toBytes),
  ipaddress: fromText(parseIpAddress),
  duration: fromText(toDuration),
  timestamp: fromText(parseTimestamp),
}

/** Returns the CEL value of a parameter, or undefined if the JSON is not valid for its type. */
export function fromJson(type: ParameterType, value: Json, depth = 0): Value | undefined {
  if (typeof value !== 'object' || value === null) return 'of' in type ? undefined : SCALARS[type.name](value)
  const shape = isJsonObject(value) ? 'map' : 'list'
  if ((type.name !== 'any' && type.name !== shape) || depth > MAX_JSON_DEPTH) return undefined
  const items = Object.values(value).map((item) => fromJson('of' in type ? type.of : ANY, item, depth + 1))
  if (!items.every((item) => item !== undefined)) return undefined
  return shape === 'list' ? items : new Map(Object.keys(value).map((key, index) => [key, items[index]]))
}
