// The static types of role conditions, which add protobuf messages and enums to those of CEL, and the rules for
// combining them. The signatures of functions are shared with the checker for caveats.

import { type DescEnum, type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf'
import { quote, unreachable } from '../../../model/errors.js'
import { findSignatures } from '../../checker/signatures.js'
import type { Type as DeclaredType } from '../../checker/types.js'
import { ORDERINGS } from '../../stdlib/operators.js'

/** Unlike in standard CEL, an enum is not an int here, so that comparing it with the wrong thing is an error. */
export type Type =
  | { readonly kind: 'dyn' }
  | { readonly kind: 'scalar'; readonly name: string }
  | { readonly kind: 'enum'; readonly desc: DescEnum }
  | { readonly kind: 'message'; readonly desc: DescMessage }
  | { readonly kind: 'list'; readonly of: Type }
  | { readonly kind: 'map'; readonly key: Type; readonly of: Type }

export const scalar = (name: string): Type => ({ kind: 'scalar', name })
export const DYN: Type = { kind: 'dyn' }
export const BOOL: Type = scalar('bool')
export const INT: Type = scalar('int')
export const STRING: Type = scalar('string')

const NUMBERS: readonly string[] = ['int', 'uint', 'double']
const WELL_KNOWN: Readonly<Record<string, Type | undefined>> = {
  'google.protobuf.Struct': { kind: 'map', key: STRING, of: DYN },
  'google.protobuf.Timestamp': scalar('google.protobuf.Timestamp'),
  'google.protobuf.Duration': scalar('google.protobuf.Duration'),
}

export function formatType(type: Type): string {
  switch (type.kind) {
    case 'dyn':
      return 'dyn'
    case 'scalar':
      return type.name
    case 'enum':
    case 'message':
      return type.desc.typeName
    case 'list':
      return `list(${formatType(type.of)})`
    case 'map':
      return `map(${formatType(type.key)}, ${formatType(type.of)})`
    default:
      return unreachable(type)
  }
}

export const quoteType = (type: Type): string => quote(formatType(type))

/** Returns the name of the CEL type that a protobuf scalar type maps to. */
export function celScalarName(type: ScalarType): string {
  const name = ScalarType[type]
  if (/^(UINT|FIXED)/.test(name)) return 'uint'
  if (/INT|FIXED/.test(name)) return 'int'
  return type === ScalarType.FLOAT ? 'double' : name.toLowerCase()
}

const typeOfScalar = (type: ScalarType): Type => scalar(celScalarName(type))

function typeOfValue(field: DescField): Type {
  if (field.message) return WELL_KNOWN[field.message.typeName] ?? { kind: 'message', desc: field.message }
  return field.enum ? { kind: 'enum', desc: field.enum } : typeOfScalar(field.scalar)
}

export function typeOfField(field: DescField): Type {
  const of = typeOfValue(field)
  if (field.fieldKind === 'map') return { kind: 'map', key: typeOfScalar(field.mapKey), of }
  return field.fieldKind === 'list' ? { kind: 'list', of } : of
}

export function containsKind(type: Type, kind: 'enum' | 'message'): boolean {
  if (type.kind === 'map') return containsKind(type.key, kind) || containsKind(type.of, kind)
  return type.kind === 'list' ? containsKind(type.of, kind) : type.kind === kind
}

/**
 * Whether a type may be widened to `dyn`. An enum or a message may not, because its later uses could not be checked.
 */
const canBeDyn = (type: Type): boolean => !containsKind(type, 'enum') && !containsKind(type, 'message')

export function isAssignable(type: Type, expected: Type): boolean {
  return type.kind === 'dyn' || formatType(type) === formatType(expected)
}

/** Returns a type that covers the values of both, or undefined if no value of one could equal a value of the other. */
export function joinTypes(a: Type, b: Type): Type | undefined {
  if (formatType(a) === formatType(b)) return a
  if (a.kind === 'dyn' || b.kind === 'dyn') return canBeDyn(a) && canBeDyn(b) ? DYN : undefined
  if (NUMBERS.includes(formatType(a)) && NUMBERS.includes(formatType(b))) return DYN
  if (a.kind === 'list' && b.kind === 'list') {
    const of = joinTypes(a.of, b.of)
    return of && { kind: 'list', of }
  }
  if (a.kind !== 'map' || b.kind !== 'map') return undefined
  const [key, of] = [joinTypes(a.key, b.key), joinTypes(a.of, b.of)]
  return key && of && { kind: 'map', key, of }
}

/** Expands the short names `timestamp` and `duration`, which the signatures use. */
const fullName = ({ name }: DeclaredType): string =>
  name === 'timestamp' ? 'google.protobuf.Timestamp' : name === 'duration' ? 'google.protobuf.Duration' : name

function accepts(parameter: DeclaredType, type: Type): boolean {
  if (parameter.name === 'dyn') return canBeDyn(type)
  return type.kind === 'dyn' || fullName(parameter) === (type.kind === 'scalar' ? type.name : type.kind)
}

/** Whether a function belongs to standard CEL. Conditions cannot use optionals, or the functions that SpiceDB adds. */
export function isStandardFunction(name: string): boolean {
  if (/^(optional\..*|hasValue|value|or|orValue|in_cidr|isSubtreeOf)$/.test(name)) return false
  return [name, `.${name}`].some((each) => [1, 2].some((arity) => findSignatures(each, arity).length > 0))
}

/** Returns the result type of a standard function or operator, or undefined if it does not accept these operands. */
export function resolveOverload(name: string, target: Type | undefined, args: readonly Type[]): Type | undefined {
  if (name === '+' && args.some(({ kind }) => kind === 'list')) return joinTypes(args[0], args[1])
  if (name === 'int' && !target && args.length === 1 && args[0].kind === 'enum') return INT
  if (ORDERINGS.some((each) => each === name) && args.every((arg) => NUMBERS.includes(formatType(arg)))) return BOOL
  const operands = target ? [target, ...args] : args
  const results = findSignatures(target ? `.${name}` : name, operands.length)
    .filter((signature) => signature.operands.every((parameter, index) => accepts(parameter, operands[index])))
    .map(({ result }) => fullName(result))
  if (results.length === 0) return undefined
  return new Set(results).size > 1 || results[0] === 'dyn' ? DYN : scalar(results[0])
}
