// The protobuf well-known types that an expression can construct: `Duration`, `Timestamp` and the wrappers of scalars.

type FieldType = 'bool' | 'bytes' | 'double' | 'float' | 'int32' | 'int64' | 'string' | 'uint32' | 'uint64'

export interface MessageType {
  /** What a literal of this message evaluates to. A wrapper evaluates to its only field. */
  readonly result: 'duration' | 'timestamp' | 'wrapper'
  readonly fields: ReadonlyMap<string, FieldType>
}

const TIME_FIELDS: MessageType['fields'] = new Map([
  ['seconds', 'int64'],
  ['nanos', 'int32'],
])
const WRAPPERS = ['Bool', 'Bytes', 'Double', 'Float', 'Int32', 'Int64', 'String', 'UInt32', 'UInt64']

/**
 * The messages that can be written as literals, as in `google.protobuf.Duration{seconds: 1}`. In the syntax tree, such
 * a literal is a call of the message's name, whose argument is a map literal of its fields.
 */
export const MESSAGE_TYPES: ReadonlyMap<string, MessageType> = new Map<string, MessageType>([
  ['google.protobuf.Duration', { result: 'duration', fields: TIME_FIELDS }],
  ['google.protobuf.Timestamp', { result: 'timestamp', fields: TIME_FIELDS }],
  ...WRAPPERS.map((name): [string, MessageType] => [
    `google.protobuf.${name}Value`,
    { result: 'wrapper', fields: new Map([['value', name.toLowerCase() as FieldType]]) },
  ]),
])

export function celTypeOfField(type: FieldType): string {
  return type === 'float' ? 'double' : type.replace(/\d+/, '')
}
