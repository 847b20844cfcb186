// Types and helpers for JSON that users supply, such as caveat contexts and transaction metadata.

export type Json = null | boolean | number | string | readonly Json[] | JsonObject

/** Users choose the keys, so `__proto__` and `constructor` are ordinary keys. Test for a key with `Object.hasOwn`. */
export interface JsonObject {
  readonly [key: string]: Json
}

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** Serialises with sorted keys, so that equal values give equal text. */
export function canonicalJson(value: Json): string {
  if (Array.isArray(value)) return `[${value.map(canonicalJson).join(',')}]`
  if (!isJsonObject(value)) return JSON.stringify(value)
  const members = Object.keys(value)
    .sort()
    .map((key) => `${JSON.stringify(key)}:${canonicalJson(value[key])}`)
  return `{${members.join(',')}}`
}
