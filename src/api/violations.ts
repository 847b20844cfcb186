// Finds the fields of a refused request that break the rules in the API's `buf.validate` options.
//
// This only describes a refusal. The engine decides what is refused, so a request that succeeds is never walked.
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

/** A status travels in a trailer, of which clients take about 8 KiB. */
const MAX_VIOLATIONS = 10
/** Longer text is far past every limit, and a pattern could overflow the stack on it. */
const MAX_MATCHED_BYTES = 16 * 1024

const element = (fieldNumber: number, fieldName: string, fieldType = FieldType.MESSAGE): FieldPathElement => ({
  fieldNumber,
  fieldName,
  fieldType,
})

const [STRING, ENUM] = [element(14, 'string'), element(16, 'enum')]
const EACH_ITEM: Path = [element(18, 'repeated'), element(4, 'items')]
const RULE_PATHS = {
  required: [element(25, 'required', FieldType.BOOL)],
  'string.min_bytes': [STRING, element(4, 'min_bytes', FieldType.UINT64)],
  'string.max_bytes': [STRING, element(5, 'max_bytes', FieldType.UINT64)],
  'string.pattern': [STRING, element(6, 'pattern', FieldType.STRING)],
  'enum.defined_only': [ENUM, element(2, 'defined_only', FieldType.BOOL)],
  'enum.not_in': [ENUM, element(4, 'not_in', FieldType.INT32)],
} as const

/** A refusal that also lists the fields at fault. */
export class InvalidFieldsError extends CloveError {
  constructor(
    refusal: CloveError,
    readonly violations: readonly Violation[],
  ) {
    super(refusal.code, refusal.message, refusal.details)
  }
}

/** Adds the request's first violations to an `invalid_argument` error. Any other error is returned as it is. */
export function withViolations(error: unknown, type: MessageInfo, request: object): unknown {
  if (!hasCode(error, 'invalid_argument')) return error
  const violations: Violation[] = []
  for (const violation of violationsIn(type, request, [])) if (violations.push(violation) === MAX_VIOLATIONS) break
  return violations.length > 0 ? new InvalidFieldsError(error, violations) : error
}

function* violationsIn(type: MessageInfo, message: object, parent: Path): Generator<Violation> {
  for (const field of type.fields) {
    // SpiceDB reads the consistency before it applies any rule.
    if (field.kind === 'map' || field.name === 'consistency') continue
    const rules = (field.options?.['buf.validate.field'] ?? {}) as FieldRules
    const value: unknown = Reflect.get(message, field.localName)
    const own = element(field.no, field.name, typeOf(field))
    if (!Array.isArray(value)) yield* violationsOf(field, value, rules, [...parent, own], [])
    else {
      for (const [index, item] of value.entries()) {
        const path = [...parent, { ...own, index: String(index) }]
        yield* violationsOf(field, item, rules.repeated?.items ?? {}, path, EACH_ITEM)
      }
    }
  }
}

function typeOf(field: FieldInfo): FieldType {
  if (field.kind === 'scalar') return field.T as number
  return field.kind === 'enum' ? FieldType.ENUM : FieldType.MESSAGE
}

function* violationsOf(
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
  if (!field.T().typeName.startsWith('google.')) yield* violationsIn(field.T(), value, path)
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
