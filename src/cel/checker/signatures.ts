// The type signatures of every operator and function. A capital letter in a signature is a type variable. The parser
// rejects a call of any function that is not listed here, and stdlib/ holds the implementations.

import { MACROS } from '../ast.js'
import { DURATION_UNITS, TIMESTAMP_FIELDS } from '../calendar.js'
import { MESSAGE_TYPES } from '../well-known-types.js'
import { parseTypes, type Type } from './types.js'

export interface Signature {
  /** The target of a method comes first. */
  readonly operands: readonly Type[]
  readonly result: Type
}

/** The name of a method starts with a dot. */
type Row = readonly [name: string, operands: string, result: string]

export const TYPE_NAMES: readonly string[] = [
  ...['bool', 'bytes', 'double', 'int', 'list', 'map', 'null_type', 'optional_type', 'string', 'type', 'uint'],
  ...['google.protobuf.Duration', 'google.protobuf.Timestamp'],
]

const NUMBERS = ['int', 'uint', 'double']
const ORDERED = [...NUMBERS, 'bool', 'string', 'bytes', 'timestamp', 'duration']
const CONVERSIONS: Readonly<Record<string, readonly string[]>> = {
  bool: ['bool', 'string'],
  bytes: ['bytes', 'string'],
  double: [...NUMBERS, 'string'],
  duration: ['duration', 'string', 'int'],
  dyn: ['dyn'],
  int: [...NUMBERS, 'string', 'timestamp', 'duration'],
  string: ORDERED,
  timestamp: ['timestamp', 'string', 'int'],
  type: ['dyn'],
  uint: [...NUMBERS, 'string'],
}

const sameTypeOverloads = (name: string, types: readonly string[]): Row[] =>
  types.map((type) => [name, `${type}, ${type}`, type])

const OPERATORS: readonly Row[] = [
  ['!', 'bool', 'bool'],
  ['-', 'int', 'int'],
  ['-', 'double', 'double'],
  ['==', 'A, A', 'bool'],
  ['!=', 'A, A', 'bool'],
  ...['<', '<=', '>', '>='].flatMap((name) => ORDERED.map((type): Row => [name, `${type}, ${type}`, 'bool'])),
  ['in', 'A, list<A>', 'bool'],
  ['in', 'K, map<K, V>', 'bool'],
  ...sameTypeOverloads('+', [...NUMBERS, 'string', 'bytes', 'duration', 'list<A>']),
  ['+', 'timestamp, duration', 'timestamp'],
  ['+', 'duration, timestamp', 'timestamp'],
  ...sameTypeOverloads('-', [...NUMBERS, 'duration']),
  ['-', 'timestamp, duration', 'timestamp'],
  ['-', 'timestamp, timestamp', 'duration'],
  ...sameTypeOverloads('*', NUMBERS),
  ...sameTypeOverloads('/', NUMBERS),
  ...sameTypeOverloads('%', ['int', 'uint']),
  ['[]', 'list<V>, int', 'V'],
  ['[]', 'map<K, V>, K', 'V'],
  ['[?]', 'list<V>, int', 'optional<V>'],
  ['[?]', 'map<K, V>, K', 'optional<V>'],
  ...['[]', '[?]'].flatMap((name): Row[] => [
    [name, 'optional<list<V>>, int', 'optional<V>'],
    [name, 'optional<map<K, V>>, K', 'optional<V>'],
  ]),
]

const FUNCTIONS: readonly Row[] = [
  ...Object.entries(CONVERSIONS).flatMap(([to, sources]) => sources.map((from): Row => [to, from, to])),
  ...['size', '.size'].flatMap((name) =>
    ['string', 'bytes', 'list<A>', 'map<K, V>'].map((type): Row => [name, type, 'int']),
  ),
  ...['.contains', '.startsWith', '.endsWith', '.matches', 'matches'].map(
    (name): Row => [name, 'string, string', 'bool'],
  ),
  ...Object.keys(TIMESTAMP_FIELDS).flatMap((name): Row[] => [
    [`.${name}`, 'timestamp', 'int'],
    [`.${name}`, 'timestamp, string', 'int'],
  ]),
  ...Object.keys(DURATION_UNITS).map((name): Row => [`.${name}`, 'duration', 'int']),
  ['optional.none', '', 'optional<A>'],
  ['optional.of', 'A', 'optional<A>'],
  ['optional.ofNonZeroValue', 'A', 'optional<A>'],
  ['.hasValue', 'optional<A>', 'bool'],
  ['.value', 'optional<A>', 'A'],
  ['.or', 'optional<A>, optional<A>', 'optional<A>'],
  ['.orValue', 'optional<A>, A', 'A'],
  ['.in_cidr', 'ipaddress, string', 'bool'],
  ['.isSubtreeOf', 'map<dyn, dyn>, map<dyn, dyn>', 'bool'],
]

export const FUNCTION_NAMES: ReadonlySet<string> = new Set([
  ...FUNCTIONS.map(([name]) => name.replace(/^\./, '')),
  ...MACROS,
  ...MESSAGE_TYPES.keys(),
  'has',
])

const SIGNATURES = new Map<string, Signature[]>()
for (const [name, operands, result] of [...OPERATORS, ...FUNCTIONS]) {
  SIGNATURES.set(name, [
    ...(SIGNATURES.get(name) ?? []),
    { operands: parseTypes(operands), result: parseTypes(result)[0] },
  ])
}

export function findSignatures(name: string, arity: number): Signature[] {
  return (SIGNATURES.get(name) ?? []).filter(({ operands }) => operands.length === arity)
}
