// SpiceDB's relationship counters. A counter is a filter that is stored under a name, and counted on request.

import { CloveError, quote } from '../model/errors.js'
import { type Filter, filterDetails, validateFilter } from '../model/filter.js'
import { requireIntegrity } from '../model/integrity.js'
import { RELATION_NAME, requireName } from '../model/names.js'
import { isExpired } from '../model/relationship.js'
import type { View } from '../model/revision.js'
import { checkFilter } from '../schema/checks/relationships.js'
import type { Store } from '../store/store.js'
import { type Caller, throwIfCancelled } from './scheduler.js'
import type { Write } from './write/write-queue.js'

function unknownCounterError(name: string): CloveError {
  return new CloveError('unknown_counter', `no counter named ${quote(name)} is registered`, { counter_name: name })
}

export function setCounter(name: string, filter: Filter | undefined): Write<void> {
  requireName(RELATION_NAME, 'counter name', name)
  if (filter) validateFilter(filter)
  return {
    async apply({ schema, transaction }) {
      if (filter) checkFilter(schema, filter)
      if (await transaction.setCounter(name, filter)) return
      if (!filter) throw unknownCounterError(name)
      throw new CloveError('counter_exists', `a counter named ${quote(name)} is already registered`, {
        counter_name: name,
        ...filterDetails(filter, 'new_filter_', ''),
      })
    },
  }
}

/**
 * Counts by scanning the store each time. So a counter adds no cost to writes, and never includes an expired
 * relationship.
 */
export async function countMatches(store: Store, name: string, view: View, caller: Caller): Promise<number> {
  requireName(RELATION_NAME, 'counter name', name)
  const filter = await store.findCounter(name)
  if (!filter) throw unknownCounterError(name)
  let count = 0
  for await (const page of store.read(filter, view)) {
    throwIfCancelled(caller)
    page.forEach(requireIntegrity)
    count += page.filter((relationship) => !isExpired(relationship, view.nowMs)).length
  }
  return count
}
