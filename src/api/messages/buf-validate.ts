// The messages of `buf.validate` in which an error says which fields of a request break the API's rules.
import { FieldDescriptorProto_Type } from '@bufbuild/protobuf/wkt'
import { type EnumInfo, type PartialFieldInfo, ScalarType } from '@protobuf-ts/runtime'
import { holding, listOf, messageType } from './builder.js'

export interface FieldPathElement {
  fieldNumber: number
  fieldName: string
  fieldType: FieldDescriptorProto_Type
  /** The position in a repeated field. */
  index?: string
}

export interface Violation {
  field: { elements: FieldPathElement[] }
  /** Where the rule is in the field's options. */
  rule: { elements: FieldPathElement[] }
  ruleId: string
  message: string
}

/** Has the values of the descriptor's enum, which a proto3 file cannot use itself. */
const FIELD_TYPE: EnumInfo = [
  'buf.validate.FieldPathElement.Type',
  { 0: 'UNSPECIFIED', UNSPECIFIED: 0, ...FieldDescriptorProto_Type },
  'TYPE_',
]

const scalar = (no: number, name: string, T: ScalarType): PartialFieldInfo => ({
  no,
  name,
  kind: 'scalar',
  T,
  opt: true,
})
const fieldType = (no: number, name: string): PartialFieldInfo => ({
  no,
  name,
  kind: 'enum',
  T: () => FIELD_TYPE,
  opt: true,
})

const FieldPathElement = messageType<FieldPathElement>('buf.validate.FieldPathElement', [
  scalar(1, 'field_number', ScalarType.INT32),
  scalar(2, 'field_name', ScalarType.STRING),
  fieldType(3, 'field_type'),
  fieldType(4, 'key_type'),
  fieldType(5, 'value_type'),
  { no: 6, name: 'index', kind: 'scalar', T: ScalarType.UINT64, oneof: 'subscript' },
])
const FieldPath = messageType('buf.validate.FieldPath', [listOf(1, 'elements', FieldPathElement)])
const Violation = messageType<Violation>('buf.validate.Violation', [
  holding(5, 'field', FieldPath),
  holding(6, 'rule', FieldPath),
  scalar(2, 'rule_id', ScalarType.STRING),
  scalar(3, 'message', ScalarType.STRING),
  scalar(4, 'for_key', ScalarType.BOOL),
])

export const Violations = messageType<{ violations: Violation[] }>('buf.validate.Violations', [
  listOf(1, 'violations', Violation),
])
