// The functions named after types, such as `int()`.
import { parseDurationNanos } from '../../model/duration.js'
import { formatDuration, NANOS_PER_SECOND } from '../calendar.js'
import { formatDouble, parseDouble, parseInt64, parseUint64 } from '../numbers.js'
import { spend } from '../meter.js'
import { OVERFLOW, toInt, toUint } from './operators.js'
import { decodeUtf8 } from './strings.js'
import { formatTimestamp, parseTimestamp, STRICT_TIMESTAMP, sinceEpoch, toTimestamp } from './times.js'
import {
  Duration,
  Failure,
  noOverload,
  type Outcome,
  Timestamp,
  TypeValue,
  typeName,
  Uint,
  type Value,
} from '../values.js'

type Conversion = (value: Value) => Outcome

const NOT_UTF8 = new Failure('cannot convert bytes that are not UTF-8 to string')
const UINT_AS_INT = new Failure('to convert a `uint` parameter, wrap it in `dyn()`, as in `string(dyn(id))`')
const BOOLS: ReadonlyMap<string, boolean> = new Map([
  ...['1', 't', 'T', 'true', 'True', 'TRUE'].map((text) => [text, true] as const),
  ...['0', 'f', 'F', 'false', 'False', 'FALSE'].map((text) => [text, false] as const),
])
const HEX_DOUBLE = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/i
const encoder = new TextEncoder()

/** `whole` times two to the power. Each factor is kept in range. */
export function scaleByTwos(whole: number, power: number): number {
  const half = Math.trunc(power / 2)
  return whole === 0 ? whole : whole * 2 ** half * 2 ** (power - half)
}

/** Go also reads hexadecimal, and `_` between digits. */
function parseGoDouble(written: string): number | undefined {
  if (!/[_x]/i.test(written)) return parseDouble(written)
  spend(100 + 4 * written.length)
  if (!/x/i.test(written)) return parseDouble(written.replace(/(?<=\d)_(?=\d)/g, ''))
  const parts = HEX_DOUBLE.exec(written.replace(/(?<=[\da-fx])_(?=[\da-f])/gi, ''))
  if (!parts) return undefined
  const [, sign, whole, fraction = '', power] = parts
  const value = scaleByTwos(Number(`0x${whole}${fraction}`), Number(power) - 4 * fraction.length)
  return Number.isFinite(value) ? (sign === '-' ? -value : value) : undefined
}

function timestampFromText(text: string): Outcome | undefined {
  const parsed = STRICT_TIMESTAMP.test(text) ? parseTimestamp(text) : undefined
  return parsed && toTimestamp(parsed.nanos, parsed.offset)
}

function wrap<Wrapped>(Type: new (value: bigint) => Wrapped, value: bigint | undefined): Wrapped | undefined {
  return value === undefined ? undefined : new Type(value)
}

/** `fromText` and `fromOther` give undefined for what they cannot convert. `textSteps` is for each character. */
function conversion(
  type: string,
  textSteps: number,
  fromText: (text: string) => Outcome | undefined,
  fromOther: (value: Value) => Outcome | undefined,
): [string, Conversion] {
  const badText = new Failure(`cannot convert a string to ${type}`)
  const convert = (value: Value): Outcome => {
    spend(typeof value === 'string' ? 1 + textSteps * (value.length + 8) : 8)
    return typeof value === 'string' ? (fromText(value) ?? badText) : (fromOther(value) ?? noOverload(type, value))
  }
  return [type, convert]
}

function intOf(value: Value): Outcome | undefined {
  if (typeof value === 'bigint') return value
  if (typeof value === 'number') return Math.abs(value) < 2 ** 63 ? BigInt(Math.trunc(value)) : OVERFLOW
  if (value instanceof Uint) return toInt(value.value)
  if (value instanceof Timestamp) return sinceEpoch(value, NANOS_PER_SECOND)
  return value instanceof Duration ? value.nanos : undefined
}

function uintOf(value: Value): Outcome | undefined {
  if (typeof value === 'bigint') return toUint(value)
  if (typeof value === 'number') return value >= 0 && value < 2 ** 64 ? toUint(BigInt(Math.trunc(value))) : OVERFLOW
  return value instanceof Uint ? value : undefined
}

function doubleOf(value: Value): Outcome | undefined {
  if (typeof value === 'bigint' || typeof value === 'number') return Number(value)
  return value instanceof Uint ? Number(value.value) : undefined
}

function stringOf(value: Value): Outcome | undefined {
  spend(20)
  if (typeof value === 'bigint' || typeof value === 'boolean') return String(value)
  if (value instanceof Uint) return String(value.value)
  spend(value instanceof Timestamp ? 300 : 100)
  if (typeof value === 'number') return formatDouble(value)
  if (value instanceof Timestamp) return formatTimestamp(value)
  if (value instanceof Duration) return formatDuration(value.nanos)
  if (!(value instanceof Uint8Array)) return undefined
  spend(value.length)
  const text = decodeUtf8(value)
  // The decoder has thrown, which is slow.
  if (text === undefined) spend(2000)
  return text ?? NOT_UTF8
}

function bytesFromText(text: string): Uint8Array {
  spend(200)
  return encoder.encode(text)
}

function timestampOf(value: Value): Outcome | undefined {
  if (typeof value === 'bigint') return toTimestamp(value * NANOS_PER_SECOND)
  return value instanceof Timestamp ? value : undefined
}

function typeOf(value: Value): Outcome {
  spend(8)
  return new TypeValue(typeName(value))
}

export const INT_CONVERSIONS: readonly string[] = ['double', 'int', 'string', 'uint']

/** SpiceDB declares a `uint` parameter as an `int`, picks the conversion for an `int`, and then fails on the value. */
export const refuseUint = (value: Value): Outcome => (value instanceof Uint ? UINT_AS_INT : value)

export const CONVERSIONS: ReadonlyMap<string, Conversion> = new Map([
  conversion(
    'bool',
    1,
    (text) => BOOLS.get(text),
    (value) => (typeof value === 'boolean' ? value : undefined),
  ),
  conversion('bytes', 2, bytesFromText, (value) => (value instanceof Uint8Array ? value : undefined)),
  conversion('double', 3, parseGoDouble, doubleOf),
  conversion(
    'duration',
    25,
    (text) => wrap(Duration, parseDurationNanos(text)),
    (value) => (value instanceof Duration ? value : undefined),
  ),
  conversion('int', 3, parseInt64, intOf),
  conversion('string', 0, (text) => text, stringOf),
  conversion('timestamp', 12, timestampFromText, timestampOf),
  conversion('uint', 3, (text) => wrap(Uint, parseUint64(text)), uintOf),
  ['dyn', (value: Value): Value => value],
  ['type', typeOf],
])
