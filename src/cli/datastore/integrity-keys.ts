// Turns the `--datastore-relationship-integrity-*` flags into the keys that sign and verify stored relationships.

import { type CloveError, invalidArgumentError } from '../../model/errors.js'
import type { IntegrityOptions } from '../../store/wrappers/integrity.js'
import { readExpiredKeys, readIntegrityKey } from '../../store/wrappers/integrity-key-files.js'
import type { ParsedFlags } from '../flags/table.js'
import type { SERVED_STORE_FLAGS } from './flags.js'

const PREFIX = 'datastore-relationship-integrity'

function invalidFlagError(flag: string, problem: string): CloveError {
  return invalidArgumentError(`--${PREFIX}-${flag} ${problem}`)
}

/** Returns undefined if relationship integrity is off. */
export function integrityKeysFromFlags({
  values,
}: ParsedFlags<typeof SERVED_STORE_FLAGS>): Omit<IntegrityOptions, 'onIntegrityFailure'> | undefined {
  const [id, path] = [values[`${PREFIX}-current-key-id`], values[`${PREFIX}-current-key-filename`]]
  const expired = values[`${PREFIX}-expired-keys`]
  if (!values[`${PREFIX}-enabled`]) {
    if (id || path || expired.length > 0)
      throw invalidFlagError('enabled', 'is off, so the keys that are given would protect nothing')
    return undefined
  }
  if (!id || !path)
    throw invalidFlagError('enabled', `needs --${PREFIX}-current-key-id and --${PREFIX}-current-key-filename`)
  return { current: readIntegrityKey(id, path), expired: expired.flatMap(readExpiredKeys) }
}
