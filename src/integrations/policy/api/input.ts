// The parts of a request's body, which may be anything.
import { isJsonObject, type JsonObject } from '../../../model/json.js'
import { Refusal } from '../catalog.js'

const MAX_NAME_CHARACTERS = 64
const MAX_MANAGER_CHARACTERS = 128
const MAX_LISTED = 10_000

export function objectIn(value: unknown, role = 'the body'): JsonObject {
  if (isJsonObject(value)) return value
  throw new Refusal(400, `${role} must be a JSON object`)
}

function textIn(value: unknown, role: string, maxCharacters: number): string {
  const text = value ?? ''
  if (typeof text === 'string' && [...text].length <= maxCharacters && !/[\p{Cc}\p{Cs}]/u.test(text.trim())) return text
  throw new Refusal(400, `${role} must be text of at most ${maxCharacters} characters, on one line`)
}

export const managerIn = (value: unknown): string => textIn(value, 'manager', MAX_MANAGER_CHARACTERS)
export const optionalNameIn = (value: unknown): string | undefined =>
  textIn(typeof value === 'string' ? value.trim() : value, 'name', MAX_NAME_CHARACTERS) || undefined

export function roleNameIn(value: unknown): string {
  const name = optionalNameIn(value)
  if (name) return name
  throw new Refusal(400, 'a role needs a name')
}

/** Each once. Null, which Go sends for an empty list, is one. */
export function textsIn(value: unknown, role: string): string[] {
  const list = value ?? []
  if (Array.isArray(list) && list.length <= MAX_LISTED && list.every((item) => typeof item === 'string'))
    return [...new Set(list)]
  throw new Refusal(400, `${role} must be a list of at most ${MAX_LISTED} strings`)
}
