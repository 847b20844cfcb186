// The conversion functions, which are named after types: `int()`, `string()`, `timestamp()` and so on.

import { parseDurationNanos } from '../../model/duration.js'
import { formatDuration, NANOS_PER_SECOND } from '../calendar.js'
import { charge } from '../meter.js'
import { formatDouble, parseDouble, parseInt64, parseUint64, timesPowerOfTwo } from '../numbers.js'
import {
  Duration,
  ErrorValue,
  noOverloadError,
  type Result,
  Timestamp,
  TypeValue,
  typeName,
  Uint,
  type Value,
} from '../values.js'
import { checkedInt, checkedUint, OVERFLOW } from './operators.js'
import { decodeUtf8 } from './strings.js'
import { checkedTimestamp, formatTimestamp, parseTimestamp, STRICT_TIMESTAMP, unitsSinceEpoch } from './times.js'

type Conversion = (value: Value) => Result

const NOT_UTF8 = new ErrorValue('cannot convert bytes that are not UTF-8 to string')
const UINT_AS_INT = new ErrorValue('to convert a `uint` parameter, wrap it in `dyn()`, as in `string(dyn(id))`')
const BOOLS: ReadonlyMap<string, boolean> = new Map([
  ...['1', 't', 'T', 'true', 'True', 'TRUE'].map((text) => [text, true] as const),
  ...['0', 'f', 'F', 'false', 'False', 'FALSE'].map((text) => [text, false] as const),
])
const HEX_DOUBLE = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/i
const encoder = new TextEncoder()

/** Parses a double as Go does, which also accepts hexadecimal, and `_` between digits. */
function parseGoDouble(text: string): number | undefined {
  if (!/[_x]/i.test(text)) return parseDouble(text)
  charge(100 + 4 * text.length)
  if (!/x/i.test(text)) return parseDouble(text.replace(/(?<=\d)_(?=\d)/g, ''))
  const parts = HEX_DOUBLE.exec(text.replace(/(?<=[\da-fx])_(?=[\da-f])/gi, ''))
  if (!parts) return undefined
  const [, sign, whole, fraction = '', power] = parts
  const value = timesPowerOfTwo(Number(`0x${whole}${fraction}`), Number(power) - 4 * fraction.length)
  return Number.isFinite(value) ? (sign === '-' ? -value : value) : undefined
}

function timestampFromText(text: string): Result | undefined {
  const parsed = STRICT_TIMESTAMP.test(text) ? parseTimestamp(text) : undefined
  return parsed && checkedTimestamp(parsed.nanos, parsed.offsetSeconds)
}

function wrap<Wrapped>(Type: new (value: bigint) => Wrapped, value: bigint | undefined): Wrapped | undefined {
  return value === undefined ? undefined : new Type(value)
}

/**
 * Builds the conversion to `type`. `fromText` and `fromOther` return undefined for a value that they cannot convert.
 * `textSteps` is the cost of each character of a string.
 */
function conversion(
  type: string,
  textSteps: number,
  fromText: (text: string) => Result | undefined,
  fromOther: (value: Value) => Result | undefined,
): [string, Conversion] {
  const badText = new ErrorValue(`cannot convert a string to ${type}`)
  const convert = (value: Value): Result => {
    charge(typeof value === 'string' ? 1 + textSteps * (value.length + 8) : 8)
    return typeof value === 'string' ? (fromText(value) ?? badText) : (fromOther(value) ?? noOverloadError(type, value))
  }
  return [type, convert]
}

function convertToInt(value: Value): Result | undefined {
  if (typeof value === 'bigint') return value
  if (typeof value === 'number') return Math.abs(value) < 2 ** 63 ? BigInt(Math.trunc(value)) : OVERFLOW
  if (value instanceof Uint) return checkedInt(value.value)
  if (value instanceof Timestamp) return unitsSinceEpoch(value, NANOS_PER_SECOND)
  return value instanceof Duration ? value.nanos : undefined
}

function convertToUint(value: Value): Result | undefined {
  if (typeof value === 'bigint') return checkedUint(value)
  if (typeof value === 'number')
    return value >= 0 && value < 2 ** 64 ? checkedUint(BigInt(Math.trunc(value))) : OVERFLOW
  return value instanceof Uint ? value : undefined
}

function convertToDouble(value: Value): Result | undefined {
  if (typeof value === 'bigint' || typeof value === 'number') return Number(value)
  return value instanceof Uint ? Number(value.value) : undefined
}

function convertToString(value: Value): Result | undefined {
  charge(20)
  if (typeof value === 'bigint' || typeof value === 'boolean') return String(value)
  if (value instanceof Uint) return String(value.value)
  charge(value instanceof Timestamp ? 300 : 100)
  if (typeof value === 'number') return formatDouble(value)
  if (value instanceof Timestamp) return formatTimestamp(value)
  if (value instanceof Duration) return formatDuration(value.nanos)
  if (!(value instanceof Uint8Array)) return undefined
  charge(value.length)
  const text = decodeUtf8(value)
  // The decoder threw an exception, which is slow, so that is charged too.
  if (text === undefined) charge(2000)
  return text ?? NOT_UTF8
}

function bytesFromText(text: string): Uint8Array {
  charge(200)
  return encoder.encode(text)
}

function convertToTimestamp(value: Value): Result | undefined {
  if (typeof value === 'bigint') return checkedTimestamp(value * NANOS_PER_SECOND)
  return value instanceof Timestamp ? value : undefined
}

function typeOf(value: Value): Result {
  charge(8)
  return new TypeValue(typeName(value))
}

/** The conversions to which `rejectUint` applies when their argument has the static type `int`. */
export const INT_CONVERSIONS: readonly string[] = ['double', 'int', 'string', 'uint']

/**
 * Reproduces a failure of SpiceDB, which declares a `uint` parameter as an `int`. It therefore picks the conversion
 * from an `int`, which then fails on the `uint` value.
 */
export const rejectUint = (value: Value): Result => (value instanceof Uint ? UINT_AS_INT : value)

export const CONVERSIONS: ReadonlyMap<string, Conversion> = new Map([
  conversion(
    'bool',
    1,
    (text) => BOOLS.get(text),
    (value) => (typeof value === 'boolean' ? value : undefined),
  ),
  conversion('bytes', 2, bytesFromText, (value) => (value instanceof Uint8Array ? value : undefined)),
  conversion('double', 3, parseGoDouble, convertToDouble),
  conversion(
    'duration',
    25,
    (text) => wrap(Duration, parseDurationNanos(text)),
    (value) => (value instanceof Duration ? value : undefined),
  ),
  conversion('int', 3, parseInt64, convertToInt),
  conversion('string', 0, (text) => text, convertToString),
  conversion('timestamp', 12, timestampFromText, convertToTimestamp),
  conversion('uint', 3, (text) => wrap(Uint, parseUint64(text)), convertToUint),
  ['dyn', (value: Value): Value => value],
  ['type', typeOf],
])
