// Reads the keys for relationship integrity (integrity.ts) from their files.

import { readFileSync } from 'node:fs'
import { fileError } from '../../model/decode-text.js'
import { CloveError, messageOf } from '../../model/errors.js'
import { instantToMs, parseInstant } from '../../model/instant.js'
import type { IntegrityKey } from './integrity.js'

/** Reads a key. Every byte of the file counts, including a final line break. */
export function readIntegrityKey(id: string, path: string): IntegrityKey {
  try {
    return { id, secret: readFileSync(path) }
  } catch (error) {
    throw fileError(path, `cannot read the integrity key (${messageOf(error)})`)
  }
}

/**
 * Reads the expired keys that a JSON text describes, in SpiceDB's form. The text may be one object or an array, because
 * an environment variable cannot be repeated as a flag can.
 */
export function readExpiredKeys(text: string): IntegrityKey[] {
  const malformedError = new CloveError(
    'invalid_argument',
    '--datastore-relationship-integrity-expired-keys takes JSON such as {"key_id":"old","key_filename":"old.key","expired_at":"2030-01-02T03:04:05Z"}',
  )
  let entries: Partial<Record<string, unknown>>[]
  try {
    entries = [JSON.parse(text)].flat()
  } catch {
    throw malformedError
  }
  return entries.map((entry) => {
    const { key_id: id, key_filename: path, expired_at: time } = entry ?? {}
    const expiredAt = typeof time === 'string' ? parseInstant(time) : undefined
    if (typeof id !== 'string' || typeof path !== 'string' || !expiredAt) throw malformedError
    return { ...readIntegrityKey(id, path), expiredAtMs: instantToMs(expiredAt) }
  })
}
