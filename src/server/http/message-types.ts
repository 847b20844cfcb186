// Reads the official client's metadata about messages and enums, for the JSON conversions and the OpenAPI document.

import type { EnumInfo, IMessageType } from '@protobuf-ts/runtime'

export type MessageInfo = Pick<IMessageType<object>, 'typeName' | 'fields'>

/** Returns an enum's values under their full protobuf names. The official client strips a prefix from those names. */
export function enumValues([, values, prefix = '']: EnumInfo): [name: string, value: number][] {
  return Object.entries(values).flatMap(([name, value]) => (typeof value === 'number' ? [[prefix + name, value]] : []))
}

export function enumName([, values, prefix = '']: EnumInfo, value: number): string | undefined {
  return values[value] === undefined ? undefined : prefix + values[value]
}
