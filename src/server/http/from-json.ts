// Converts a request from proto3 JSON to encoded protobuf.
//
// The official client's JSON reader is not used, because it drops `__proto__` keys and unknown enum names, and rejects
// some valid timestamps.

import { isUtf8 } from 'node:buffer'
import { type EnumInfo, type FieldInfo, ScalarType } from '@protobuf-ts/runtime'
import { toStruct } from '../../api/convert/struct.js'
import type { Method } from '../../api/method.js'
import { assert, CloveError, quote } from '../../model/errors.js'
import { isJsonObject, type Json, type JsonObject } from '../../model/json.js'
import { malformedBodyError } from './json-splitter.js'
import { enumName, enumValues, type MessageInfo } from './message-types.js'
import { parseTimestamp } from './time-format.js'

const LONE_SURROGATE = /\p{Cs}/u
const DECIMAL = /^-?\d+(\.\d+)?([eE][+-]?\d+)?$/
const MAX_UINT32 = 2 ** 32 - 1

/** Receives the path of each JSON field that the message does not have. Such a field is ignored. */
type UnknownFieldCallback = (path: string) => void

/** `bytes` is one JSON object. This function recurses, so `JsonSplitter` must already have limited its depth. */
export function fromJson(
  { info, request }: Method,
  bytes: Buffer,
  onUnknown: UnknownFieldCallback = () => {},
): Uint8Array {
  return request.encode(readMessage(info.I, parse(bytes), '', onUnknown))
}

function parse(bytes: Buffer): Json {
  if (!isUtf8(bytes)) throw malformedBodyError('is not valid UTF-8')
  try {
    return JSON.parse(bytes.toString())
  } catch (error) {
    const position = / at position \d+/.exec(String(error))?.[0] ?? ''
    throw malformedBodyError(`is not valid JSON${position}`)
  }
}

function readMessage(type: MessageInfo, json: Json, path: string, onUnknown: UnknownFieldCallback): object {
  if (type.typeName === 'google.protobuf.Timestamp') {
    const time = typeof json === 'string' && parseTimestamp(json)
    if (!time) throw invalidFieldError(path, 'must be a time such as `2030-01-31T12:00:00Z`')
    return time
  }
  if (!isJsonObject(json)) throw invalidFieldError(path, 'must be an object')
  if (type.typeName !== 'google.protobuf.Struct') return readFields(type, json, path && `${path}.`, onUnknown)
  requireLosslessJson(json, path)
  return toStruct(json)
}

function readFields(
  { fields }: MessageInfo,
  json: JsonObject,
  prefix: string,
  onUnknown: UnknownFieldCallback,
): object {
  for (const key of Object.keys(json)) {
    if (!fields.some(({ name, jsonName }) => key === jsonName || key === name)) onUnknown(prefix + key)
  }
  const message: Record<string, unknown> = {}
  for (const field of fields) {
    const { name, jsonName, localName, oneof } = field
    const value = json[jsonName] ?? json[name] ?? null
    if (value === null) continue
    const path = prefix + jsonName
    if (name !== jsonName && name in json && jsonName in json)
      throw invalidFieldError(path, `is also given as \`${name}\``)
    const conflicting = oneof && fields.find((other) => other.oneof === oneof && other.localName in message)
    if (conflicting) throw invalidFieldError(path, `cannot be given with \`${conflicting.jsonName}\``)
    if (!field.repeat) message[localName] = readValue(field, value, path, onUnknown)
    else if (!Array.isArray(value)) throw invalidFieldError(path, 'must be an array')
    else message[localName] = value.map((item, index) => readValue(field, item, `${path}[${index}]`, onUnknown))
  }
  return message
}

function readValue(field: FieldInfo, json: Json, path: string, onUnknown: UnknownFieldCallback): unknown {
  if (field.kind === 'message') return readMessage(field.T(), json, path, onUnknown)
  if (field.kind === 'enum') return readEnum(field.T(), json, path)
  assert(field.kind === 'scalar', 'no request holds a map')
  if (field.T === ScalarType.STRING) {
    if (typeof json !== 'string') throw invalidFieldError(path, 'must be a string')
    requireLosslessJson(json, path)
    return json
  }
  if (field.T === ScalarType.BOOL) {
    if (typeof json !== 'boolean') throw invalidFieldError(path, 'must be true or false')
    return json
  }
  assert(field.T === ScalarType.UINT32, 'every number in a request is a uint32')
  const number = typeof json === 'string' && DECIMAL.test(json) ? Number(json) : json
  if (typeof number === 'number' && Number.isInteger(number) && number >= 0 && number <= MAX_UINT32) return number
  throw invalidFieldError(path, `must be a whole number from 0 to ${MAX_UINT32}`)
}

/** Rejects an unknown name, because the default value that would replace it may ask for more than was meant. */
function readEnum(info: EnumInfo, json: Json, path: string): number {
  if (typeof json === 'number' && json === (json | 0)) return json
  const [, values, prefix = ''] = info
  const value = typeof json === 'string' ? values[json.slice(prefix.length)] : undefined
  if (typeof value === 'number' && enumName(info, value) === json) return value
  const names = enumValues(info).map(([name]) => name)
  throw invalidFieldError(path, `must be one of ${names.join(', ')}`)
}

/** Rejects values that `JSON.parse` accepts but that would be changed by encoding them as protobuf. */
function requireLosslessJson(json: Json, path: string): void {
  if (typeof json === 'string') {
    if (LONE_SURROGATE.test(json)) throw invalidFieldError(path, 'holds half of a surrogate pair')
  } else if (typeof json === 'number') {
    if (!Number.isFinite(json)) throw invalidFieldError(path, 'holds a number that is too large')
  } else if (typeof json === 'object' && json !== null) {
    if (isJsonObject(json)) for (const key of Object.keys(json)) requireLosslessJson(key, path)
    for (const value of Object.values(json)) requireLosslessJson(value, path)
  }
}

function invalidFieldError(path: string, problem: string): CloveError {
  return new CloveError('invalid_argument', `${quote(path)} ${problem}`)
}
