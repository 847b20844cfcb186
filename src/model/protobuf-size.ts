// Computes how large JSON values and relationships would be as protobuf, without encoding them. SpiceDB states its size
// limits in protobuf bytes, and Clove applies the same limits.

import { CloveError } from './errors.js'
import { isJsonObject, type Json, type JsonObject } from './json.js'
import { keyFields, type Relationship } from './relationship.js'

export const MAX_JSON_DEPTH = 32
/** An upper bound for the tags and lengths of a relationship's fields, plus its expiry. */
const MAX_FRAMING_BYTES = 64

const encoder = new TextEncoder()

export function utf8Length(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : encoder.encode(text).length
}

/** The size of a length-prefixed field: one byte of tag, the length as a varint, and the content. */
export function fieldSize(bytes: number): number {
  return 1 + Math.max(1, Math.ceil((32 - Math.clz32(bytes)) / 7)) + bytes
}

/**
 * Returns the size of an object as a `google.protobuf.Struct`. Throws if the object could not be stored unchanged,
 * because it holds a value that is not JSON or is nested too deep.
 */
export function structSize(object: JsonObject, label: string): number {
  const fail = (cause: string): never => {
    throw new CloveError('invalid_argument', `invalid ${label}: ${cause}`)
  }
  const objectSize = (value: JsonObject, depth: number): number =>
    Object.keys(value).reduce(
      (sum, key) => sum + fieldSize(fieldSize(utf8Length(key)) + fieldSize(valueSize(value[key], depth))),
      0,
    )
  const valueSize = (value: Json, depth: number): number => {
    if (value === null || typeof value === 'boolean') return 2
    if (typeof value === 'string') return fieldSize(utf8Length(value))
    if (typeof value === 'number') return Number.isFinite(value) ? 9 : fail('numbers must be finite')
    if (depth >= MAX_JSON_DEPTH) return fail(`it is nested more than ${MAX_JSON_DEPTH} deep`)
    if (Array.isArray(value)) {
      return fieldSize(value.reduce((sum: number, item: Json) => sum + fieldSize(valueSize(item, depth + 1)), 0))
    }
    const plain = isJsonObject(value) && Object.prototype.toString.call(value) === '[object Object]'
    return plain ? fieldSize(objectSize(value, depth + 1)) : fail('it holds a value that is not JSON')
  }
  return isJsonObject(object) ? objectSize(object, 1) : fail('it must be an object')
}

/** Returns a close upper bound for the size of a relationship inside a streamed message. */
export function relationshipSize(relationship: Relationship): number {
  const { caveat } = relationship
  const names = keyFields(relationship).reduce((sum, field) => sum + field.length, caveat?.name.length ?? 0)
  return MAX_FRAMING_BYTES + names + (caveat?.context ? structSize(caveat.context, 'caveat context') : 0)
}
