// Functions that define protobuf messages in code, in the form that the official client uses for its own. There are no
// .proto files to compile: the messages that the client lacks are built with these.

import { type IMessageType, MessageType, type PartialFieldInfo, RepeatType } from '@protobuf-ts/runtime'

export function messageType<T extends object>(typeName: string, fields: readonly PartialFieldInfo[]): IMessageType<T> {
  return new MessageType<T>(typeName, fields)
}

/** Copies the named fields of a message, or all of them if none is named. They keep their field numbers. */
export function copyFields({ fields }: Pick<IMessageType<object>, 'fields'>, ...names: string[]): PartialFieldInfo[] {
  return fields
    .filter(({ name }) => names.length === 0 || names.includes(name))
    .map((field) => ({ ...field, opt: false }) as PartialFieldInfo)
}

export function messageField(no: number, name: string, type: object): PartialFieldInfo {
  return { no, name, kind: 'message', T: () => type } as PartialFieldInfo
}

export function repeatedMessageField(no: number, name: string, type: object): PartialFieldInfo {
  return { ...messageField(no, name, type), repeat: RepeatType.UNPACKED } as PartialFieldInfo
}
