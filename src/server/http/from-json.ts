// The official client's JSON reader drops `__proto__` keys and unknown enum names, and refuses some valid timestamps.
import { isUtf8 } from 'node:buffer'
import { type EnumInfo, type FieldInfo, ScalarType } from '@protobuf-ts/runtime'
import type { Method } from '../../api/method.js'
import { toStruct } from '../../api/convert/struct.js'
import { assert, CloveError, quote } from '../../model/errors.js'
import { isJsonObject, type Json, type JsonObject } from '../../model/json.js'
import { malformed } from './json-splitter.js'
import { enumName, enumValues, type MessageInfo } from './message-types.js'
import { parseTimestamp } from './time-format.js'

const LONE_SURROGATE = /\p{Cs}/u
const DECIMAL = /^-?\d+(\.\d+)?([eE][+-]?\d+)?$/
const MOST_UINT32 = 2 ** 32 - 1

/** Is told the path of each field that the message does not have, and that is therefore left out. */
type OnUnknown = (path: string) => void

/** Turns one object of proto3 JSON, whose depth has been checked, into the method's request in protobuf. */
export function fromJson({ info, request }: Method, bytes: Buffer, onUnknown: OnUnknown = () => {}): Uint8Array {
  return request.encode(readMessage(info.I, parse(bytes), '', onUnknown))
}

function parse(bytes: Buffer): Json {
  if (!isUtf8(bytes)) throw malformed('is not valid UTF-8')
  try {
    return JSON.parse(bytes.toString())
  } catch (error) {
    const position = / at position \d+/.exec(String(error))?.[0] ?? ''
    throw malformed(`is not valid JSON${position}`)
  }
}

function readMessage(type: MessageInfo, json: Json, path: string, onUnknown: OnUnknown): object {
  if (type.typeName === 'google.protobuf.Timestamp') {
    const time = typeof json === 'string' && parseTimestamp(json)
    if (!time) throw invalid(path, 'must be a time such as `2030-01-31T12:00:00Z`')
    return time
  }
  if (!isJsonObject(json)) throw invalid(path, 'must be an object')
  if (type.typeName !== 'google.protobuf.Struct') return readFields(type, json, path && `${path}.`, onUnknown)
  checkFreeForm(json, path)
  return toStruct(json)
}

function readFields({ fields }: MessageInfo, json: JsonObject, prefix: string, onUnknown: OnUnknown): object {
  for (const key of Object.keys(json)) {
    if (!fields.some(({ name, jsonName }) => key === jsonName || key === name)) onUnknown(prefix + key)
  }
  const message: Record<string, unknown> = {}
  for (const field of fields) {
    const { name, jsonName, localName, oneof } = field
    const value = json[jsonName] ?? json[name] ?? null
    if (value === null) continue
    const path = prefix + jsonName
    if (name !== jsonName && name in json && jsonName in json) throw invalid(path, `is also given as \`${name}\``)
    const rival = oneof && fields.find((other) => other.oneof === oneof && other.localName in message)
    if (rival) throw invalid(path, `cannot be given with \`${rival.jsonName}\``)
    if (!field.repeat) message[localName] = readValue(field, value, path, onUnknown)
    else if (!Array.isArray(value)) throw invalid(path, 'must be an array')
    else message[localName] = value.map((item, index) => readValue(field, item, `${path}[${index}]`, onUnknown))
  }
  return message
}

function readValue(field: FieldInfo, json: Json, path: string, onUnknown: OnUnknown): unknown {
  if (field.kind === 'message') return readMessage(field.T(), json, path, onUnknown)
  if (field.kind === 'enum') return readEnum(field.T(), json, path)
  assert(field.kind === 'scalar', 'no request holds a map')
  if (field.T === ScalarType.STRING) {
    if (typeof json !== 'string') throw invalid(path, 'must be a string')
    checkFreeForm(json, path)
    return json
  }
  if (field.T === ScalarType.BOOL) {
    if (typeof json !== 'boolean') throw invalid(path, 'must be true or false')
    return json
  }
  assert(field.T === ScalarType.UINT32, 'every number in a request is a uint32')
  const number = typeof json === 'string' && DECIMAL.test(json) ? Number(json) : json
  if (typeof number === 'number' && Number.isInteger(number) && number >= 0 && number <= MOST_UINT32) return number
  throw invalid(path, `must be a whole number from 0 to ${MOST_UINT32}`)
}

/** An unknown name is refused: the default that would take its place may ask for more than was meant. */
function readEnum(info: EnumInfo, json: Json, path: string): number {
  if (typeof json === 'number' && json === (json | 0)) return json
  const [, values, prefix = ''] = info
  const value = typeof json === 'string' ? values[json.slice(prefix.length)] : undefined
  if (typeof value === 'number' && enumName(info, value) === json) return value
  const names = enumValues(info).map(([name]) => name)
  throw invalid(path, `must be one of ${names.join(', ')}`)
}

/** Refuses what `JSON.parse` accepts but protobuf would change. */
function checkFreeForm(json: Json, path: string): void {
  if (typeof json === 'string') {
    if (LONE_SURROGATE.test(json)) throw invalid(path, 'holds half of a surrogate pair')
  } else if (typeof json === 'number') {
    if (!Number.isFinite(json)) throw invalid(path, 'holds a number that is too large')
  } else if (typeof json === 'object' && json !== null) {
    if (isJsonObject(json)) for (const key of Object.keys(json)) checkFreeForm(key, path)
    for (const value of Object.values(json)) checkFreeForm(value, path)
  }
}

function invalid(path: string, fault: string): CloveError {
  return new CloveError('invalid_argument', `${quote(path)} ${fault}`)
}
