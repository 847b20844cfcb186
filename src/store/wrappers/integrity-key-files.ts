import { readFileSync } from 'node:fs'
import { fileError } from '../../model/decode-text.js'
import { CloveError, messageOf } from '../../model/errors.js'
import { instantToMs, parseInstant } from '../../model/instant.js'
import type { IntegrityKey, IntegrityOptions } from './integrity.js'
import type { Flags } from '../../cli/flags/table.js'
import type { SERVED_STORE_FLAGS } from '../../cli/datastore/flags.js'

const PREFIX = 'datastore-relationship-integrity'

function invalid(flag: string, fault: string): CloveError {
  return new CloveError('invalid_argument', `--${PREFIX}-${flag} ${fault}`)
}

function secretIn(path: string): Buffer {
  try {
    return readFileSync(path)
  } catch (error) {
    throw fileError(path, `cannot read the integrity key (${messageOf(error)})`)
  }
}

/** A variable cannot be repeated, so it may hold an array. */
function expiredKeysIn(text: string): IntegrityKey[] {
  const malformed = invalid(
    'expired-keys',
    'takes JSON such as {"key_id":"old","key_filename":"old.key","expired_at":"2030-01-02T03:04:05Z"}',
  )
  let entries: Partial<Record<string, unknown>>[]
  try {
    entries = [JSON.parse(text)].flat()
  } catch {
    throw malformed
  }
  return entries.map((entry) => {
    const { key_id: id, key_filename: path, expired_at: time } = entry ?? {}
    const expiredAt = typeof time === 'string' ? parseInstant(time) : undefined
    if (typeof id !== 'string' || typeof path !== 'string' || !expiredAt) throw malformed
    return { id, secret: secretIn(path), expiredAtMs: instantToMs(expiredAt) }
  })
}

export function integrityKeysOf({
  values,
}: Flags<typeof SERVED_STORE_FLAGS>): Omit<IntegrityOptions, 'onForged'> | undefined {
  const [id, path] = [values[`${PREFIX}-current-key-id`], values[`${PREFIX}-current-key-filename`]]
  const expired = values[`${PREFIX}-expired-keys`]
  if (!values[`${PREFIX}-enabled`]) {
    if (id || path || expired.length > 0)
      throw invalid('enabled', 'is off, so the keys that are given would protect nothing')
    return undefined
  }
  if (!id || !path) throw invalid('enabled', `needs --${PREFIX}-current-key-id and --${PREFIX}-current-key-filename`)
  return { current: { id, secret: secretIn(path) }, expired: expired.flatMap(expiredKeysIn) }
}
