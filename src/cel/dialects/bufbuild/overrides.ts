// Replaces the functions of @bufbuild/cel that differ from standard CEL with those of our stdlib/. For example, the
// library evaluates `int("")` to 0.

import {
  type CelFunc,
  type CelInput,
  CelScalar,
  type CelType,
  type CelValue,
  celFunc,
  celMethod,
  celType,
  celUint,
  isCelUint,
  objectType,
} from '@bufbuild/cel'
import { assert } from '../../../model/errors.js'
import type { BinaryOperator } from '../../ast.js'
import { NANOS_PER_SECOND, TIMESTAMP_FIELDS } from '../../calendar.js'
import { BINARY_FUNCTIONS, UNARY_FUNCTIONS } from '../../stdlib/functions.js'
import { ORDERINGS, STRICT_OPERATORS } from '../../stdlib/operators.js'
import { unitsSinceEpoch } from '../../stdlib/times.js'
import { Duration, ErrorValue, type Result, Timestamp, Uint, type Value } from '../../values.js'

const { BYTES, DOUBLE, DYN, INT, STRING, TYPE, UINT } = CelScalar
const TIMESTAMP = objectType('google.protobuf.Timestamp')
const DURATION = objectType('google.protobuf.Duration')

interface TimeMessage {
  readonly $typeName: string
  readonly seconds: bigint
  readonly nanos: number
  /** A timestamp's UTC offset in seconds. It is not a protobuf field, but the library passes it along untouched. */
  readonly offset?: number
}

/** Converts a scalar, a timestamp or a duration. No override takes a list or a map. */
function fromLibrary(value: CelValue): Value {
  if (isCelUint(value)) return new Uint(value.value)
  if (typeof value !== 'object' || value === null || !('message' in value)) return value as Value
  const { $typeName, seconds, nanos, offset } = value.message as TimeMessage
  const total = seconds * NANOS_PER_SECOND + BigInt(nanos)
  return $typeName === TIMESTAMP.name ? new Timestamp(total, offset) : new Duration(total)
}

function timeMessage(type: CelType, total: bigint, seconds: bigint, offset?: number): TimeMessage {
  return { $typeName: type.name, seconds, nanos: Number(total - seconds * NANOS_PER_SECOND), offset }
}

function toLibrary(result: Result): CelInput {
  if (result instanceof ErrorValue) throw new Error(result.message)
  if (result instanceof Uint) return celUint(result.value)
  if (result instanceof Duration) return timeMessage(DURATION, result.nanos, result.nanos / NANOS_PER_SECOND)
  if (!(result instanceof Timestamp)) return result as CelInput
  return timeMessage(TIMESTAMP, result.nanos, unitsSinceEpoch(result, NANOS_PER_SECOND), result.offsetSeconds)
}

function adapt(apply: ((...operands: Value[]) => Result) | undefined): (...operands: CelValue[]) => CelInput {
  assert(apply, 'the evaluator has each function that overrides one of the library')
  return (...operands) => toLibrary(apply(...operands.map(fromLibrary)))
}

function conversion(name: string, from: CelType): CelFunc {
  return celFunc(name, [from], DYN, adapt(UNARY_FUNCTIONS.get(name)))
}

function operator(name: BinaryOperator, left: CelType, right: CelType): CelFunc {
  return celFunc(`_${name}_`, [left, right], DYN, adapt(STRICT_OPERATORS[name]))
}

function method(name: string, target: CelType, ...args: CelType[]): CelFunc {
  const apply = adapt((args.length === 0 ? UNARY_FUNCTIONS : BINARY_FUNCTIONS).get(name))
  return celMethod(name, target, args, DYN, function (...values): CelInput {
    return apply(this, ...values)
  })
}

export const OVERRIDES: readonly CelFunc[] = [
  ...['int', 'uint', 'double', 'timestamp', 'duration'].map((name) => conversion(name, STRING)),
  ...[DOUBLE, BYTES, TIMESTAMP, DURATION].map((from) => conversion('string', from)),
  conversion('timestamp', INT),
  conversion('duration', INT),
  conversion('int', DURATION),
  celFunc('type', [DYN], TYPE, (value: CelValue) => celType(value)),
  operator('/', UINT, UINT),
  operator('%', INT, INT),
  operator('+', TIMESTAMP, DURATION),
  operator('+', DURATION, TIMESTAMP),
  operator('-', TIMESTAMP, DURATION),
  ...ORDERINGS.flatMap((name) => [
    ...[STRING, DOUBLE].map((type) => operator(name, type, type)),
    ...[INT, UINT].flatMap((whole) => [operator(name, whole, DOUBLE), operator(name, DOUBLE, whole)]),
  ]),
  ...Object.keys(TIMESTAMP_FIELDS).flatMap((name) => [method(name, TIMESTAMP), method(name, TIMESTAMP, STRING)]),
  method('getMilliseconds', DURATION),
  method('matches', STRING, STRING),
  celFunc('matches', [STRING, STRING], DYN, adapt(BINARY_FUNCTIONS.get('matches'))),
]
