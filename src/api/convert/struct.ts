import type { v1 } from '@authzed/authzed-node'
import { unreachable } from '../../model/errors.js'
import { isJsonObject, type Json, type JsonObject } from '../../model/json.js'
import type { Decoded, Encodable } from '../codec.js'

type Struct = v1.PbStruct
type Value = Struct['fields'][string]

/** An empty object counts as none. */
export function fromStruct(struct: Decoded<Struct | undefined>): JsonObject | undefined {
  return struct && Object.keys(struct.fields).length > 0 ? objectOf(struct) : undefined
}

// `Object.fromEntries` makes `__proto__` a key like any other.
function objectOf({ fields }: Decoded<Struct>): JsonObject {
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, jsonOf(value)]))
}

function jsonOf(value: Decoded<Value>): Json {
  switch (value.kind) {
    case undefined:
    case 'nullValue':
      return null
    case 'structValue':
      return value.structValue ? objectOf(value.structValue) : {}
    case 'listValue':
      return value.listValue?.values.map(jsonOf) ?? []
    case 'numberValue':
      // JSON text, in which contexts are stored and compared, has no negative zero.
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
