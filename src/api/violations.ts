// Finds the fields of a rejected request that break the rules in the API's `buf.validate` options, so that the error
// can name them.
//
// This module only explains a rejection. The engine decides what is rejected, so a request that succeeds is never
// walked.

import { FieldDescriptorProto_Type as FieldType } from '@bufbuild/protobuf/wkt'
import type { FieldInfo, IMessageType } from '@protobuf-ts/runtime'
import { CloveError, hasCode } from '../model/errors.js'
import { utf8Length } from '../model/protobuf-size.js'
import type { FieldPathElement, Violation } from './messages/buf-validate.js'

type MessageInfo = Pick<IMessageType<object>, 'typeName' | 'fields'>
type Path = FieldPathElement[]

/** The rules that the API's requests use. */
interface FieldRules {
  readonly required?: boolean
  readonly string?: { readonly minBytes?: string; readonly maxBytes?: string; readonly pattern?: string }
  readonly enum?: { readonly definedOnly?: boolean; readonly notIn?: readonly number[] }
  readonly repeated?: { readonly items?: FieldRules }
}

/** A status is sent in a trailer, and clients accept only about 8 KiB of those. */
const MAX_VIOLATIONS = 10
/** Longer text is not matched against patterns. It is far past every limit, and could overflow the stack. */
const MAX_MATCHED_BYTES = 16 * 1024

const pathElement = (fieldNumber: number, fieldName: string, fieldType = FieldType.MESSAGE): FieldPathElement => ({
  fieldNumber,
  fieldName,
  fieldType,
})

const [STRING, ENUM] = [pathElement(14, 'string'), pathElement(16, 'enum')]
const EACH_ITEM: Path = [pathElement(18, 'repeated'), pathElement(4, 'items')]
const RULE_PATHS = {
  required: [pathElement(25, 'required', FieldType.BOOL)],
  'string.min_bytes': [STRING, pathElement(4, 'min_bytes', FieldType.UINT64)],
  'string.max_bytes': [STRING, pathElement(5, 'max_bytes', FieldType.UINT64)],
  'string.pattern': [STRING, pathElement(6, 'pattern', FieldType.STRING)],
  'enum.defined_only': [ENUM, pathElement(2, 'defined_only', FieldType.BOOL)],
  'enum.not_in': [ENUM, pathElement(4, 'not_in', FieldType.INT32)],
} as const

/** An `invalid_argument` error that also lists the invalid fields. `toStatus` sends them as a status detail. */
export class InvalidFieldsError extends CloveError {
  constructor(
    original: CloveError,
    readonly violations: readonly Violation[],
  ) {
    super(original.code, original.message, original.details)
  }
}

/** Adds the request's first violations to an `invalid_argument` error. Any other error is returned as it is. */
export function withViolations(error: unknown, type: MessageInfo, request: object): unknown {
  if (!hasCode(error, 'invalid_argument')) return error
  const violations: Violation[] = []
  for (const violation of messageViolations(type, request, [])) if (violations.push(violation) === MAX_VIOLATIONS) break
  return violations.length > 0 ? new InvalidFieldsError(error, violations) : error
}

function* messageViolations(type: MessageInfo, message: object, parent: Path): Generator<Violation> {
  for (const field of type.fields) {
    // SpiceDB reads the consistency before it applies any rule, so it reports no violations for that field.
    if (field.kind === 'map' || field.name === 'consistency') continue
    const rules = (field.options?.['buf.validate.field'] ?? {}) as FieldRules
    const value: unknown = Reflect.get(message, field.localName)
    const fieldElement = pathElement(field.no, field.name, toFieldType(field))
    if (!Array.isArray(value)) yield* valueViolations(field, value, rules, [...parent, fieldElement], [])
    else {
      for (const [index, item] of value.entries()) {
        const path = [...parent, { ...fieldElement, index: String(index) }]
        yield* valueViolations(field, item, rules.repeated?.items ?? {}, path, EACH_ITEM)
      }
    }
  }
}

function toFieldType(field: FieldInfo): FieldType {
  if (field.kind === 'scalar') return field.T as number
  return field.kind === 'enum' ? FieldType.ENUM : FieldType.MESSAGE
}

function* valueViolations(
  field: FieldInfo,
  value: unknown,
  rules: FieldRules,
  path: Path,
  rulePrefix: Path,
): Generator<Violation> {
  for (const [ruleId, message] of brokenRules(field, value, rules)) {
    yield { field: { elements: path }, rule: { elements: [...rulePrefix, ...RULE_PATHS[ruleId]] }, ruleId, message }
  }
  if (field.kind !== 'message' || !value) return
  // A context has no rules, and may be nested deeply.
  if (!field.T().typeName.startsWith('google.')) yield* messageViolations(field.T(), value, path)
}

function* brokenRules(
  field: FieldInfo,
  value: unknown,
  rules: FieldRules,
): Generator<[keyof typeof RULE_PATHS, message: string]> {
  if (rules.required && !value) yield ['required', 'it is required']
  if (rules.string && typeof value === 'string') {
    const { minBytes, maxBytes, pattern } = rules.string
    const bytes = utf8Length(value)
    if (bytes < Number(minBytes)) yield ['string.min_bytes', `its length in bytes must be at least ${minBytes}`]
    if (bytes > Number(maxBytes)) yield ['string.max_bytes', `its length in bytes must be at most ${maxBytes}`]
    if (pattern && bytes <= MAX_MATCHED_BYTES && !new RegExp(pattern).test(value))
      yield ['string.pattern', `it must match \`${pattern}\``]
  }
  if (rules.enum && field.kind === 'enum' && typeof value === 'number') {
    if (rules.enum.notIn?.includes(value)) yield ['enum.not_in', `it must not be ${field.T()[1][value]}`]
    if (rules.enum.definedOnly && !(value in field.T()[1])) yield ['enum.defined_only', `${value} is not a known value`]
  }
}
