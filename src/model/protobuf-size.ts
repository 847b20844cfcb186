import { CloveError } from './errors.js'
import { isJsonObject, type Json, type JsonObject } from './json.js'
import { keyFields, type Relationship } from './relationship.js'

export const MOST_JSON_DEPTH = 32
/** The tags and lengths of a relationship's fields, and its expiry. */
const MOST_FRAMING_BYTES = 64

const encoder = new TextEncoder()

export function utf8Length(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : encoder.encode(text).length
}

/** A length-prefixed field: its tag, its length as a varint, its bytes. */
export function fieldSize(bytes: number): number {
  return 1 + Math.max(1, Math.ceil((32 - Math.clz32(bytes)) / 7)) + bytes
}

/**
 * The size of an object as a `google.protobuf.Struct`, which is the unit of SpiceDB's context limits.
 * Also refuses what could not be stored faithfully: values that are not JSON, and nesting past the limit.
 */
export function structSize(object: JsonObject, role: string): number {
  const refuse = (cause: string): never => {
    throw new CloveError('invalid_argument', `invalid ${role}: ${cause}`)
  }
  const ofObject = (value: JsonObject, depth: number): number =>
    Object.keys(value).reduce(
      (sum, key) => sum + fieldSize(fieldSize(utf8Length(key)) + fieldSize(ofValue(value[key], depth))),
      0,
    )
  const ofValue = (value: Json, depth: number): number => {
    if (value === null || typeof value === 'boolean') return 2
    if (typeof value === 'string') return fieldSize(utf8Length(value))
    if (typeof value === 'number') return Number.isFinite(value) ? 9 : refuse('numbers must be finite')
    if (depth >= MOST_JSON_DEPTH) return refuse(`it is nested more than ${MOST_JSON_DEPTH} deep`)
    if (Array.isArray(value)) {
      return fieldSize(value.reduce((sum: number, item: Json) => sum + fieldSize(ofValue(item, depth + 1)), 0))
    }
    const plain = isJsonObject(value) && Object.prototype.toString.call(value) === '[object Object]'
    return plain ? fieldSize(ofObject(value, depth + 1)) : refuse('it holds a value that is not JSON')
  }
  return isJsonObject(object) ? ofObject(object, 1) : refuse('it must be an object')
}

/** At least the size of a relationship inside a streamed message, and not much more. */
export function relationshipSize(relationship: Relationship): number {
  const { caveat } = relationship
  const names = keyFields(relationship).reduce((sum, field) => sum + field.length, caveat?.name.length ?? 0)
  return MOST_FRAMING_BYTES + names + (caveat?.context ? structSize(caveat.context, 'caveat context') : 0)
}
