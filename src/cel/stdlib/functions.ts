// The functions and methods of a caveat, by name. A method takes its target as its first argument.
import { NANOS_PER_SECOND, TIMESTAMP_FIELDS } from '../calendar.js'
import { MESSAGES, type MessageType } from '../well-known-types.js'
import { MAX_INT, MIN_INT, saturate } from '../numbers.js'
import { inCidr } from './ip-addresses.js'
import { NOT_OPTIONAL } from './collections.js'
import { CONVERSIONS } from './conversions.js'
import { spend } from '../meter.js'
import { type Binary, OVERFLOW } from './operators.js'
import { matches } from './regex.js'
import { isSubtreeOf } from './subtree.js'
import { timeField, toTimestamp, YEAR_ONE_NANOS } from './times.js'
import {
  Duration,
  Failure,
  isList,
  isMap,
  type MapValue,
  NONE,
  noOverload,
  Optional,
  type Outcome,
  Timestamp,
  typeName,
  Uint,
  type Value,
} from '../values.js'

export type Unary = (value: Value) => Outcome

const EMPTY_OPTIONAL = new Failure('an optional has no value')
const WRONG_FIELD = new Failure('a field of a message has the wrong type')

function countCodePoints(text: string): number {
  spend(text.length >> 1)
  let count = 0
  for (let at = 0; at < text.length; count++) at += (text.codePointAt(at) as number) > 0xffff ? 2 : 1
  return count
}

function size(value: Value): Outcome {
  spend(6)
  if (typeof value === 'string') return BigInt(countCodePoints(value))
  if (isList(value) || value instanceof Uint8Array) return BigInt(value.length)
  return isMap(value) ? BigInt(value.size) : noOverload('size', value)
}

function isZero(value: Value): boolean {
  if (typeof value !== 'object' || value === null) return !value && !Number.isNaN(value)
  if (isList(value) || value instanceof Uint8Array) return value.length === 0
  if (isMap(value)) return value.size === 0
  if (value instanceof Uint) return value.value === 0n
  if (value instanceof Duration) return value.nanos === 0n
  return value instanceof Timestamp && value.nanos === YEAR_ONE_NANOS
}

function some(value: Value): Optional {
  spend(8)
  return new Optional(value)
}

function contentOf(optional: Value): Outcome {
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

function fieldValue(type: string, value: Value = ZERO_VALUES[type]): Outcome {
  if (typeName(value) !== typeName(ZERO_VALUES[type])) return WRONG_FIELD
  if (type === 'int32' && BigInt.asIntN(32, value as bigint) !== value) return OVERFLOW
  if (type === 'uint32' && (value as Uint).value >= 2n ** 32n) return OVERFLOW
  return type === 'float' ? Math.fround(value as number) : value
}

function buildMessage({ result, fields }: MessageType, given: MapValue): Outcome {
  spend(60)
  const values = [...fields].map(([name, type]) => fieldValue(type, given.get(name)))
  const failure = values.find((value) => value instanceof Failure)
  if (failure || result === 'wrapper') return failure ?? values[0]
  const nanos = (values[0] as bigint) * NANOS_PER_SECOND + (values[1] as bigint)
  if (result === 'timestamp') return toTimestamp(nanos)
  return new Duration(saturate(nanos, MIN_INT, MAX_INT))
}

const TIME_FIELDS = Object.keys(TIMESTAMP_FIELDS).map((name) => [name, timeField(name)] as const)

export const UNARY_FUNCTIONS: ReadonlyMap<string, Unary> = new Map<string, Unary>([
  ...CONVERSIONS,
  ...TIME_FIELDS,
  ...[...MESSAGES].map(([name, type]) => [name, (given: Value) => buildMessage(type, given as MapValue)] as const),
  ['size', size],
  ['optional.of', some],
  ['optional.ofNonZeroValue', (value) => (isZero(value) ? NONE : some(value))],
  ['hasValue', (optional) => (optional instanceof Optional ? optional.value !== undefined : NOT_OPTIONAL)],
  ['value', contentOf],
])

function contains(text: Value, part: Value): Outcome {
  if (typeof text !== 'string' || typeof part !== 'string') return noOverload('contains', text, part)
  // The search may go back over the text when the part is long.
  spend(2 + (text.length >> 1) * (1 + (part.length >> 5)))
  return text.includes(part)
}

function startsWith(text: Value, part: Value): Outcome {
  if (typeof text !== 'string' || typeof part !== 'string') return noOverload('startsWith', text, part)
  spend(1 + (part.length >> 2))
  return text.startsWith(part)
}

function endsWith(text: Value, part: Value): Outcome {
  if (typeof text !== 'string' || typeof part !== 'string') return noOverload('endsWith', text, part)
  spend(2 + (part.length >> 2))
  return text.endsWith(part)
}

export const BINARY_FUNCTIONS: ReadonlyMap<string, Binary> = new Map<string, Binary>([
  ...TIME_FIELDS,
  ['contains', contains],
  ['startsWith', startsWith],
  ['endsWith', endsWith],
  ['matches', (a, b) => (typeof a === 'string' && typeof b === 'string' ? matches(a, b) : noOverload('matches', a, b))],
  ['in_cidr', inCidr],
  ['isSubtreeOf', isSubtreeOf],
])
