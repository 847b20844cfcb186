// Replaces the CEL library's functions that differ from the standard with the caveat evaluator's. For example, the
// library takes `int("")` for 0.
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
import { NANOS_PER_SECOND, TIMESTAMP_FIELDS } from '../../calendar.js'
import { BINARY_FUNCTIONS, UNARY_FUNCTIONS } from '../../stdlib/functions.js'
import { ORDERINGS, STRICT_OPERATORS } from '../../stdlib/operators.js'
import { sinceEpoch } from '../../stdlib/times.js'
import { Duration, Failure, type Outcome, Timestamp, Uint, type Value } from '../../values.js'
import type { BinaryOperator } from '../../ast.js'
import { assert } from '../../../model/errors.js'

const { BYTES, DOUBLE, DYN, INT, STRING, TYPE, UINT } = CelScalar
const TIMESTAMP = objectType('google.protobuf.Timestamp')
const DURATION = objectType('google.protobuf.Duration')

interface TimeMessage {
  readonly $typeName: string
  readonly seconds: bigint
  readonly nanos: number
  /** That of a `Timestamp`, which the library carries along unseen. */
  readonly offset?: number
}

/** Takes a scalar or a time. */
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

function toLibrary(outcome: Outcome): CelInput {
  if (outcome instanceof Failure) throw new Error(outcome.cause)
  if (outcome instanceof Uint) return celUint(outcome.value)
  if (outcome instanceof Duration) return timeMessage(DURATION, outcome.nanos, outcome.nanos / NANOS_PER_SECOND)
  if (!(outcome instanceof Timestamp)) return outcome as CelInput
  return timeMessage(TIMESTAMP, outcome.nanos, sinceEpoch(outcome, NANOS_PER_SECOND), outcome.offset)
}

function adapted(apply: ((...operands: Value[]) => Outcome) | undefined): (...operands: CelValue[]) => CelInput {
  assert(apply, 'the evaluator has each function that overrides one of the library')
  return (...operands) => toLibrary(apply(...operands.map(fromLibrary)))
}

function conversion(name: string, from: CelType): CelFunc {
  return celFunc(name, [from], DYN, adapted(UNARY_FUNCTIONS.get(name)))
}

function operator(name: BinaryOperator, left: CelType, right: CelType): CelFunc {
  return celFunc(`_${name}_`, [left, right], DYN, adapted(STRICT_OPERATORS[name]))
}

function method(name: string, target: CelType, ...args: CelType[]): CelFunc {
  const apply = adapted((args.length === 0 ? UNARY_FUNCTIONS : BINARY_FUNCTIONS).get(name))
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
  celFunc('matches', [STRING, STRING], DYN, adapted(BINARY_FUNCTIONS.get('matches'))),
]
