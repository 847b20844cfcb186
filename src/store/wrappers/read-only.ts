// A store wrapper for read-only servers.

import { CloveError } from '../../model/errors.js'
import type { Store } from '../store.js'

export function readOnlyError(): CloveError {
  return new CloveError('read_only', 'this server is read-only')
}

/** Rejects every transaction, and turns garbage collection into a no-op. */
export function withReadOnly(store: Store): Store {
  return { ...store, transact: () => Promise.reject(readOnlyError()), collectGarbage: async () => 0 }
}
