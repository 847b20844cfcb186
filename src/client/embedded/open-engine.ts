import { Engine } from '../../engine/engine.js'
import { quote } from '../../model/errors.js'
import { invalid, onlyKeys, positiveWhole } from '../../model/options.js'
import { openStoreAt } from '../../store/open.js'
import type { Store } from '../../store/store.js'
import { integrityWrapper, requireUnsigned } from '../../store/wrappers/integrity.js'
import type { OpenOptions } from '../connection-options.js'

export const OPEN_KEYS = ['datastore', 'maxDepth', 'gcWindowMs', 'memoryBudgetBytes', 'maxStalenessMs', 'integrity']

/** Opens the store that the options name, and gives the way to load an engine on it. */
export async function prepareEngine(
  options: OpenOptions,
): Promise<{ store: Store; load(store: Store): Promise<Engine> }> {
  const { datastore = 'memory', integrity, ...given } = onlyKeys(options, 'the options', OPEN_KEYS)
  // An unset variable must not turn a durable datastore into one that forgets.
  if ('datastore' in options && options.datastore === undefined)
    throw invalid('`datastore` is undefined; for memory, leave it out')
  const settings = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined))
  for (const [name, value] of Object.entries(settings)) positiveWhole(name, value)
  const onForged = (key: string, reason: string): void =>
    process.emitWarning(`the stored relationship ${quote(key)} failed its integrity check: ${reason}`)
  const verified =
    integrity && integrityWrapper({ ...onlyKeys(integrity, '`integrity`', ['current', 'expired']), onForged })
  const store = await openStoreAt(datastore)
  return { store: verified?.(store) ?? (await requireUnsigned(store)), load: (opened) => Engine.open(opened, settings) }
}
