// Validates the fields of a request body, which may hold any JSON. Each function throws a 400 for a bad value.

import { isJsonObject, type JsonObject } from '../../../model/json.js'
import { RequestError } from '../request-error.js'

const MAX_NAME_CHARACTERS = 64
const MAX_MANAGER_CHARACTERS = 128
const MAX_LIST_ITEMS = 10_000

export function parseObject(value: unknown, label = 'the body'): JsonObject {
  if (isJsonObject(value)) return value
  throw new RequestError(400, `${label} must be a JSON object`)
}

function parseText(value: unknown, label: string, maxCharacters: number): string {
  const text = value ?? ''
  if (typeof text === 'string' && [...text].length <= maxCharacters && !/[\p{Cc}\p{Cs}]/u.test(text.trim())) return text
  throw new RequestError(400, `${label} must be text of at most ${maxCharacters} characters, on one line`)
}

export const parseManager = (value: unknown): string => parseText(value, 'manager', MAX_MANAGER_CHARACTERS)
export const parseOptionalName = (value: unknown): string | undefined =>
  parseText(typeof value === 'string' ? value.trim() : value, 'name', MAX_NAME_CHARACTERS) || undefined

export function parseRoleName(value: unknown): string {
  const name = parseOptionalName(value)
  if (name) return name
  throw new RequestError(400, 'a role needs a name')
}

/** Returns the strings without duplicates. Null counts as an empty list, because that is what Go sends for one. */
export function parseStringList(value: unknown, label: string): string[] {
  const list = value ?? []
  if (Array.isArray(list) && list.length <= MAX_LIST_ITEMS && list.every((item) => typeof item === 'string'))
    return [...new Set(list)]
  throw new RequestError(400, `${label} must be a list of at most ${MAX_LIST_ITEMS} strings`)
}
