import { type DescEnum, type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf'
import { ORDERINGS } from '../../stdlib/operators.js'
import { signaturesOf } from '../../checker/signatures.js'
import type { Type as DeclaredType } from '../../checker/types.js'
import { quote, unreachable } from '../../../model/errors.js'

/** The static type of a part of a condition. Unlike in CEL, an enum is not an int, so that no mix-up goes unseen. */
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

export function nameOf(type: Type): string {
  switch (type.kind) {
    case 'dyn':
      return 'dyn'
    case 'scalar':
      return type.name
    case 'enum':
    case 'message':
      return type.desc.typeName
    case 'list':
      return `list(${nameOf(type.of)})`
    case 'map':
      return `map(${nameOf(type.key)}, ${nameOf(type.of)})`
    default:
      return unreachable(type)
  }
}

export const show = (type: Type): string => quote(nameOf(type))

/** The name in CEL of a protobuf scalar type. */
export function celScalarOf(type: ScalarType): string {
  const name = ScalarType[type]
  if (/^(UINT|FIXED)/.test(name)) return 'uint'
  if (/INT|FIXED/.test(name)) return 'int'
  return type === ScalarType.FLOAT ? 'double' : name.toLowerCase()
}

const typeOfScalar = (type: ScalarType): Type => scalar(celScalarOf(type))

function typeOfValue(field: DescField): Type {
  if (field.message) return WELL_KNOWN[field.message.typeName] ?? { kind: 'message', desc: field.message }
  return field.enum ? { kind: 'enum', desc: field.enum } : typeOfScalar(field.scalar)
}

export function typeOfField(field: DescField): Type {
  const of = typeOfValue(field)
  if (field.fieldKind === 'map') return { kind: 'map', key: typeOfScalar(field.mapKey), of }
  return field.fieldKind === 'list' ? { kind: 'list', of } : of
}

export function holds(type: Type, kind: 'enum' | 'message'): boolean {
  if (type.kind === 'map') return holds(type.key, kind) || holds(type.of, kind)
  return type.kind === 'list' ? holds(type.of, kind) : type.kind === kind
}

/** Whether it may be taken for `dyn`. An enum or a message may not, as its later uses could not be checked. */
const isPlain = (type: Type): boolean => !holds(type, 'enum') && !holds(type, 'message')

export function fits(type: Type, wanted: Type): boolean {
  return type.kind === 'dyn' || nameOf(type) === nameOf(wanted)
}

/** The type that holds values of both, or undefined where no value of one could equal a value of the other. */
export function join(a: Type, b: Type): Type | undefined {
  if (nameOf(a) === nameOf(b)) return a
  if (a.kind === 'dyn' || b.kind === 'dyn') return isPlain(a) && isPlain(b) ? DYN : undefined
  if (NUMBERS.includes(nameOf(a)) && NUMBERS.includes(nameOf(b))) return DYN
  if (a.kind === 'list' && b.kind === 'list') {
    const of = join(a.of, b.of)
    return of && { kind: 'list', of }
  }
  if (a.kind !== 'map' || b.kind !== 'map') return undefined
  const [key, of] = [join(a.key, b.key), join(a.of, b.of)]
  return key && of && { kind: 'map', key, of }
}

/** A signature has short names for the types of times. */
const fullName = ({ name }: DeclaredType): string =>
  name === 'timestamp' ? 'google.protobuf.Timestamp' : name === 'duration' ? 'google.protobuf.Duration' : name

function accepts(parameter: DeclaredType, type: Type): boolean {
  if (parameter.name === 'dyn') return isPlain(type)
  return type.kind === 'dyn' || fullName(parameter) === (type.kind === 'scalar' ? type.name : type.kind)
}

/** Whether a function of caveats is also one of standard CEL. */
export function isStandardFunction(name: string): boolean {
  if (/^(optional\..*|hasValue|value|or|orValue|in_cidr|isSubtreeOf)$/.test(name)) return false
  return [name, `.${name}`].some((each) => [1, 2].some((arity) => signaturesOf(each, arity).length > 0))
}

/** What a standard function or operator gives for these operands. Undefined if it does not take them. */
export function resultOf(name: string, target: Type | undefined, args: readonly Type[]): Type | undefined {
  if (name === '+' && args.some(({ kind }) => kind === 'list')) return join(args[0], args[1])
  if (name === 'int' && !target && args.length === 1 && args[0].kind === 'enum') return INT
  if (ORDERINGS.some((each) => each === name) && args.every((arg) => NUMBERS.includes(nameOf(arg)))) return BOOL
  const operands = target ? [target, ...args] : args
  const results = signaturesOf(target ? `.${name}` : name, operands.length)
    .filter((signature) => signature.operands.every((parameter, at) => accepts(parameter, operands[at])))
    .map(({ result }) => fullName(result))
  if (results.length === 0) return undefined
  return new Set(results).size > 1 || results[0] === 'dyn' ? DYN : scalar(results[0])
}
