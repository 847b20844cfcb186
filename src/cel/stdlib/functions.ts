// The implementations of functions and methods, by name. A method takes its target as its first argument. Each also
// needs a signature in checker/signatures.ts.

import { NANOS_PER_SECOND, TIMESTAMP_FIELDS } from '../calendar.js'
import { charge } from '../meter.js'
import { MAX_INT, MIN_INT, saturate } from '../numbers.js'
import {
  Duration,
  ErrorValue,
  isList,
  isMap,
  type MapValue,
  NONE,
  noOverloadError,
  Optional,
  type Result,
  Timestamp,
  typeName,
  Uint,
  type Value,
} from '../values.js'
import { MESSAGE_TYPES, type MessageType } from '../well-known-types.js'
import { NOT_OPTIONAL } from './collections.js'
import { CONVERSIONS } from './conversions.js'
import { inCidr } from './ip-addresses.js'
import { type BinaryFunction, OVERFLOW } from './operators.js'
import { matches } from './regex.js'
import { isSubtreeOf } from './subtree.js'
import { checkedTimestamp, timeField, YEAR_ONE_NANOS } from './times.js'

export type UnaryFunction = (value: Value) => Result

const EMPTY_OPTIONAL = new ErrorValue('an optional has no value')
const WRONG_FIELD = new ErrorValue('a field of a message has the wrong type')

function countCodePoints(text: string): number {
  charge(text.length >> 1)
  let count = 0
  for (let offset = 0; offset < text.length; count++) offset += (text.codePointAt(offset) as number) > 0xffff ? 2 : 1
  return count
}

function size(value: Value): Result {
  charge(6)
  if (typeof value === 'string') return BigInt(countCodePoints(value))
  if (isList(value) || value instanceof Uint8Array) return BigInt(value.length)
  return isMap(value) ? BigInt(value.size) : noOverloadError('size', value)
}

function isZero(value: Value): boolean {
  if (typeof value !== 'object' || value === null) return !value && !Number.isNaN(value)
  if (isList(value) || value instanceof Uint8Array) return value.length === 0
  if (isMap(value)) return value.size === 0
  if (value instanceof Uint) return value.value === 0n
  if (value instanceof Duration) return value.nanos === 0n
  return value instanceof Timestamp && value.nanos === YEAR_ONE_NANOS
}

function optionalOf(value: Value): Optional {
  charge(8)
  return new Optional(value)
}

function optionalValue(optional: Value): Result {
  if (!(optional instanceof Optional)) return NOT_OPTIONAL
  return optional.value === undefined ? EMPTY_OPTIONAL : optional.value
}

const ZERO_VALUES: Readonly<Record<string, Value>> = {
  bool: false,
  bytes: new Uint8Array(),
  double: 0,
  float: 0,
  int32: 0n,
  int64: 0n,
  string: '',
  uint32: new Uint(0n),
  uint64: new Uint(0n),
}

function fieldValue(type: string, value: Value = ZERO_VALUES[type]): Result {
  if (typeName(value) !== typeName(ZERO_VALUES[type])) return WRONG_FIELD
  if (type === 'int32' && BigInt.asIntN(32, value as bigint) !== value) return OVERFLOW
  if (type === 'uint32' && (value as Uint).value >= 2n ** 32n) return OVERFLOW
  return type === 'float' ? Math.fround(value as number) : value
}

function buildMessage({ result, fields }: MessageType, given: MapValue): Result {
  charge(60)
  const values = [...fields].map(([name, type]) => fieldValue(type, given.get(name)))
  const error = values.find((value) => value instanceof ErrorValue)
  if (error || result === 'wrapper') return error ?? values[0]
  const nanos = (values[0] as bigint) * NANOS_PER_SECOND + (values[1] as bigint)
  if (result === 'timestamp') return checkedTimestamp(nanos)
  return new Duration(saturate(nanos, MIN_INT, MAX_INT))
}

const TIME_FIELDS = Object.keys(TIMESTAMP_FIELDS).map((name) => [name, timeField(name)] as const)

export const UNARY_FUNCTIONS: ReadonlyMap<string, UnaryFunction> = new Map<string, UnaryFunction>([
  ...CONVERSIONS,
  ...TIME_FIELDS,
  ...[...MESSAGE_TYPES].map(([name, type]) => [name, (given: Value) => buildMessage(type, given as MapValue)] as const),
  ['size', size],
  ['optional.of', optionalOf],
  ['optional.ofNonZeroValue', (value) => (isZero(value) ? NONE : optionalOf(value))],
  ['hasValue', (optional) => (optional instanceof Optional ? optional.value !== undefined : NOT_OPTIONAL)],
  ['value', optionalValue],
])

function contains(text: Value, part: Value): Result {
  if (typeof text !== 'string' || typeof part !== 'string') return noOverloadError('contains', text, part)
  // A search for a long substring may read the text several times, so it costs more.
  charge(2 + (text.length >> 1) * (1 + (part.length >> 5)))
  return text.includes(part)
}

function startsWith(text: Value, part: Value): Result {
  if (typeof text !== 'string' || typeof part !== 'string') return noOverloadError('startsWith', text, part)
  charge(1 + (part.length >> 2))
  return text.startsWith(part)
}

function endsWith(text: Value, part: Value): Result {
  if (typeof text !== 'string' || typeof part !== 'string') return noOverloadError('endsWith', text, part)
  charge(2 + (part.length >> 2))
  return text.endsWith(part)
}

export const BINARY_FUNCTIONS: ReadonlyMap<string, BinaryFunction> = new Map<string, BinaryFunction>([
  ...TIME_FIELDS,
  ['contains', contains],
  ['startsWith', startsWith],
  ['endsWith', endsWith],
  [
    'matches',
    (a, b) => (typeof a === 'string' && typeof b === 'string' ? matches(a, b) : noOverloadError('matches', a, b)),
  ],
  ['in_cidr', inCidr],
  ['isSubtreeOf', isSubtreeOf],
])
