// Describes protobuf messages in code, in the form that the official client uses for its own.
import { type IMessageType, MessageType, type PartialFieldInfo, RepeatType } from '@protobuf-ts/runtime'

export function messageType<T extends object>(typeName: string, fields: readonly PartialFieldInfo[]): IMessageType<T> {
  return new MessageType<T>(typeName, fields)
}

/** The named fields of a message, or all of them, under the same numbers. */
export function fieldsOf({ fields }: Pick<IMessageType<object>, 'fields'>, ...names: string[]): PartialFieldInfo[] {
  return fields
    .filter(({ name }) => names.length === 0 || names.includes(name))
    .map((field) => ({ ...field, opt: false }) as PartialFieldInfo)
}

/** A field that holds one message. */
export function holding(no: number, name: string, type: object): PartialFieldInfo {
  return { no, name, kind: 'message', T: () => type } as PartialFieldInfo
}

/** A field that holds a list of messages. */
export function listOf(no: number, name: string, type: object): PartialFieldInfo {
  return { ...holding(no, name, type), repeat: RepeatType.UNPACKED } as PartialFieldInfo
}
