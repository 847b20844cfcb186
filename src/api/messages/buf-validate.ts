// Defines the `buf.validate` messages with which an error lists the invalid fields of a request. ../violations.ts fills
// them in.

import { FieldDescriptorProto_Type } from '@bufbuild/protobuf/wkt'
import { type EnumInfo, type PartialFieldInfo, ScalarType } from '@protobuf-ts/runtime'
import { messageField, messageType, repeatedMessageField } from './builder.js'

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

/** A copy of the descriptor's `Type` enum, which a proto3 file cannot use directly. */
const FIELD_TYPE: EnumInfo = [
  'buf.validate.FieldPathElement.Type',
  { 0: 'UNSPECIFIED', UNSPECIFIED: 0, ...FieldDescriptorProto_Type },
  'TYPE_',
]

const scalarField = (no: number, name: string, T: ScalarType): PartialFieldInfo => ({
  no,
  name,
  kind: 'scalar',
  T,
  opt: true,
})
const fieldTypeField = (no: number, name: string): PartialFieldInfo => ({
  no,
  name,
  kind: 'enum',
  T: () => FIELD_TYPE,
  opt: true,
})

const FieldPathElement = messageType<FieldPathElement>('buf.validate.FieldPathElement', [
  scalarField(1, 'field_number', ScalarType.INT32),
  scalarField(2, 'field_name', ScalarType.STRING),
  fieldTypeField(3, 'field_type'),
  fieldTypeField(4, 'key_type'),
  fieldTypeField(5, 'value_type'),
  { no: 6, name: 'index', kind: 'scalar', T: ScalarType.UINT64, oneof: 'subscript' },
])
const FieldPath = messageType('buf.validate.FieldPath', [repeatedMessageField(1, 'elements', FieldPathElement)])
const Violation = messageType<Violation>('buf.validate.Violation', [
  messageField(5, 'field', FieldPath),
  messageField(6, 'rule', FieldPath),
  scalarField(2, 'rule_id', ScalarType.STRING),
  scalarField(3, 'message', ScalarType.STRING),
  scalarField(4, 'for_key', ScalarType.BOOL),
])

export const Violations = messageType<{ violations: Violation[] }>('buf.validate.Violations', [
  repeatedMessageField(1, 'violations', Violation),
])
