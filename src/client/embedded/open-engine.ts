// Turns the options of `open()` into a store and an engine. `startServer` uses it too.

import { Engine } from '../../engine/engine.js'
import { invalidArgumentError, quote } from '../../model/errors.js'
import { requireKnownKeys, requirePositiveInteger } from '../../model/options.js'
import { openStoreAt } from '../../store/open.js'
import type { Store } from '../../store/store.js'
import { integrityWrapper, requireUnsigned } from '../../store/wrappers/integrity.js'
import type { OpenOptions } from '../connection-options.js'

export const OPEN_KEYS = ['datastore', 'maxDepth', 'gcWindowMs', 'memoryBudgetBytes', 'maxStalenessMs', 'integrity']

/** Validates the options and opens their store. Returns the store, and a function that loads an engine on it. */
export async function prepareEngine(
  options: OpenOptions,
): Promise<{ store: Store; load(store: Store): Promise<Engine> }> {
  const { datastore = 'memory', integrity, ...engineOptions } = requireKnownKeys(options, 'the options', OPEN_KEYS)
  // An unset environment variable must not silently replace a durable datastore with one in memory.
  if ('datastore' in options && options.datastore === undefined)
    throw invalidArgumentError('`datastore` is undefined; for memory, leave it out')
  const settings = Object.fromEntries(Object.entries(engineOptions).filter(([, value]) => value !== undefined))
  for (const [name, value] of Object.entries(settings)) requirePositiveInteger(name, value)
  const onIntegrityFailure = (key: string, reason: string): void =>
    process.emitWarning(`the stored relationship ${quote(key)} failed its integrity check: ${reason}`)
  const withIntegrity =
    integrity &&
    integrityWrapper({ ...requireKnownKeys(integrity, '`integrity`', ['current', 'expired']), onIntegrityFailure })
  const store = await openStoreAt(datastore)
  return {
    store: withIntegrity?.(store) ?? (await requireUnsigned(store)),
    load: (opened) => Engine.open(opened, settings),
  }
}
