// Converts encoded protobuf responses to proto3 JSON.
//
// The official client's JSON writer is not used, because it recurses, leaves out unset messages, and needs the whole
// response as one string.

import { type FieldInfo, ScalarType, WireType } from '@protobuf-ts/runtime'
import protobuf from 'protobufjs/light.js'
import { Violations } from '../../api/messages/buf-validate.js'
import { ErrorInfo } from '../../api/status.js'
import { assert } from '../../model/errors.js'
import { enumName, type MessageInfo } from './message-types.js'
import { formatDuration, formatTimestamp, type Time } from './time-format.js'

/** Literal JSON text, or an encoded protobuf message to write as JSON. */
export type JsonPart = string | { readonly type: MessageInfo; readonly bytes: Uint8Array }

type ValueInfo = Extract<FieldInfo, { kind: 'map' }>['V']
/** Each field's values, by field number. They stay encoded, so that a message is read one level at a time. */
type RawFields = readonly (readonly Buffer[] | undefined)[]

const PIECE_CHARACTERS = 32 * 1024
const EMPTY: Buffer = Buffer.alloc(0)
/** Decodes as zero in every number encoding, so it stands in for an absent field. */
const ZERO: Buffer = Buffer.alloc(8)
const DETAIL_TYPES: readonly MessageInfo[] = [ErrorInfo, Violations]

/**
 * Yields the JSON text of `parts` in pieces of at least `PIECE_CHARACTERS`, except for the last. It does not recurse,
 * so no depth of nesting can overflow the stack.
 */
export function* toJson(parts: readonly JsonPart[]): Generator<string, void> {
  const pending = parts.toReversed()
  let text = ''
  for (let part = pending.pop(); part !== undefined; part = pending.pop()) {
    if (typeof part !== 'string') {
      const inner = messageParts(part.type, readFields(part.bytes))
      for (let index = inner.length - 1; index >= 0; index--) pending.push(inner[index])
      continue
    }
    text += part
    if (text.length < PIECE_CHARACTERS) continue
    yield text
    text = ''
  }
  if (text !== '') yield text
}

function readFields(bytes: Uint8Array): RawFields {
  const buffer = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  const reader = new protobuf.Reader(buffer)
  const fields: Buffer[][] = []
  while (reader.pos < reader.len) {
    const tag = reader.uint32()
    const length = (tag & 7) === WireType.LengthDelimited ? reader.uint32() : undefined
    const start = reader.pos
    if (length === undefined) reader.skipType(tag & 7)
    else reader.skip(length)
    fields[tag >>> 3] ??= []
    fields[tag >>> 3].push(buffer.subarray(start, reader.pos))
  }
  return fields
}

function messageParts(type: MessageInfo, raw: RawFields): JsonPart[] {
  const parts: JsonPart[] = []
  switch (type.typeName) {
    case 'google.protobuf.Timestamp':
      return [`"${formatTimestamp(readTime(raw))}"`]
    case 'google.protobuf.Duration':
      return [`"${formatDuration(readTime(raw))}"`]
    case 'google.protobuf.Any':
      return anyParts(raw)
    case 'google.protobuf.Struct':
    case 'google.protobuf.ListValue':
      addField(parts, type.fields[0], raw[1])
      return parts
    case 'google.protobuf.Value': {
      const member = type.fields.find(({ no, kind }) => raw[no] && kind !== 'enum')
      if (member) addField(parts, member, raw[member.no])
      return member ? parts : ['null']
    }
    default:
      return objectParts(type, raw, '')
  }
}

function objectParts(type: MessageInfo, raw: RawFields, firstMember: string): JsonPart[] {
  const parts: JsonPart[] = [`{${firstMember}`]
  let comma = firstMember && ','
  for (const field of type.fields) {
    if (field.oneof && !raw[field.no]) continue
    parts.push(`${comma}"${field.jsonName}":`)
    addField(parts, field, raw[field.no])
    comma = ','
  }
  parts.push('}')
  return parts
}

function anyParts([, urls, values]: RawFields): JsonPart[] {
  const url = String(urls?.[0] ?? '')
  const value = values?.[0] ?? EMPTY
  const label = `"@type":${JSON.stringify(url)}`
  const type = DETAIL_TYPES.find(({ typeName }) => url.endsWith(`/${typeName}`))
  return type ? objectParts(type, readFields(value), label) : [`{${label},"value":"${value.toString('base64')}"}`]
}

function addField(parts: JsonPart[], field: FieldInfo, values: readonly Buffer[] = []): void {
  if (field.kind === 'map') {
    parts.push('{')
    values.forEach((entry, index) => {
      const [, keys, items] = readFields(entry)
      parts.push(`${index > 0 ? ',' : ''}${scalarText(field.K, keys?.[0])}:`, valuePart(field.V, items?.[0]))
    })
    parts.push('}')
  } else if (field.repeat) {
    assert(field.kind === 'message' || field.T === ScalarType.STRING, 'no reply holds a packed list')
    parts.push('[')
    values.forEach((value, index) => {
      if (index > 0) parts.push(',')
      parts.push(valuePart(field, value))
    })
    parts.push(']')
  } else {
    parts.push(field.opt && values.length === 0 ? 'null' : valuePart(field, values.at(-1)))
  }
}

function valuePart(info: ValueInfo, bytes: Buffer | undefined): JsonPart {
  if (info.kind === 'message') return bytes ? { type: info.T(), bytes } : 'null'
  if (info.kind === 'scalar') return scalarText(info.T, bytes)
  const value = numberReader(bytes).int32()
  return JSON.stringify(enumName(info.T(), value) ?? value)
}

function scalarText(type: ScalarType, bytes: Buffer | undefined): string {
  switch (type) {
    case ScalarType.STRING:
      return bytes ? JSON.stringify(bytes.toString()) : '""'
    case ScalarType.BOOL:
      return String(numberReader(bytes).bool())
    case ScalarType.INT32:
      return String(numberReader(bytes).int32())
    case ScalarType.UINT64:
      return `"${numberReader(bytes).uint64()}"`
    case ScalarType.DOUBLE: {
      const number = numberReader(bytes).double()
      return Number.isFinite(number) ? String(number) : `"${number}"`
    }
    default:
      throw new Error(`no JSON form for a ${ScalarType[type]} in a reply`)
  }
}

function readTime([, seconds, nanos]: RawFields): Time {
  return { seconds: Number(numberReader(seconds?.[0]).int64()), nanos: numberReader(nanos?.[0]).int32() }
}

function numberReader(bytes: Buffer = ZERO): protobuf.Reader {
  return new protobuf.Reader(bytes)
}
