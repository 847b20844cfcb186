// Converts between JSON objects and `google.protobuf.Struct`, which carries caveat contexts and transaction metadata.

import type { v1 } from '@authzed/authzed-node'
import { unreachable } from '../../model/errors.js'
import { isJsonObject, type Json, type JsonObject } from '../../model/json.js'
import type { Decoded, Encodable } from '../codec.js'

type Struct = v1.PbStruct
type Value = Struct['fields'][string]

/** Returns undefined for a struct that is absent or empty. */
export function fromStruct(struct: Decoded<Struct | undefined>): JsonObject | undefined {
  return struct && Object.keys(struct.fields).length > 0 ? fromStructFields(struct) : undefined
}

// `Object.fromEntries` treats `__proto__` as an ordinary key, which assignment would not.
function fromStructFields({ fields }: Decoded<Struct>): JsonObject {
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, fromValue(value)]))
}

function fromValue(value: Decoded<Value>): Json {
  switch (value.kind) {
    case undefined:
    case 'nullValue':
      return null
    case 'structValue':
      return value.structValue ? fromStructFields(value.structValue) : {}
    case 'listValue':
      return value.listValue?.values.map(fromValue) ?? []
    case 'numberValue':
      // Adding 0 turns -0 into 0. Contexts are stored and compared as JSON text, which has no negative zero.
      return (value.numberValue ?? 0) + 0
    case 'stringValue':
    case 'boolValue':
      return value[value.kind] ?? null
    default:
      return unreachable(value.kind)
  }
}

export function toStruct(object: JsonObject): Encodable<Struct> {
  return { fields: Object.fromEntries(Object.entries(object).map(([key, json]) => [key, toValue(json)])) }
}

function toValue(json: Json): Encodable<Value> {
  if (json === null) return { nullValue: 0 }
  if (typeof json === 'boolean') return { boolValue: json }
  if (typeof json === 'number') return { numberValue: json }
  if (typeof json === 'string') return { stringValue: json }
  return isJsonObject(json) ? { structValue: toStruct(json) } : { listValue: { values: json.map(toValue) } }
}
