// Preconditions of writes and deletes. They are tested inside the write's transaction, against the store and not
// against memory, so no other write can come between the test and the change.

import { CloveError } from '../../model/errors.js'
import { type Filter, filterDetails, formatFilter, type Precondition, validateFilter } from '../../model/filter.js'
import { requireIntegrity } from '../../model/integrity.js'
import { isExpired } from '../../model/relationship.js'
import { checkFilter } from '../../schema/checks/relationships.js'
import { validateCount } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import type { StagingArea } from './staging-area.js'

/** Checks their number and syntax, before the write is queued. */
export function validatePreconditions(preconditions: readonly Precondition[], settings: EngineSettings): void {
  validateCount('preconditions', preconditions.length, settings.maxPreconditions)
  for (const { filter } of preconditions) validateFilter(filter)
}

/** Throws unless every precondition holds. */
export async function requirePreconditions(
  staging: StagingArea,
  preconditions: readonly Precondition[],
): Promise<void> {
  for (const { filter } of preconditions) checkFilter(staging.schema, filter)
  for (const { operation, filter } of preconditions) {
    const wanted = operation === 'must_match'
    if ((await anyMatches(staging, filter)) === wanted) continue
    const message = `precondition failed: ${wanted ? 'no' : 'a'} relationship matches ${formatFilter(filter)}`
    throw new CloveError('precondition_failed', message, {
      precondition_operation: `OPERATION_${operation.toUpperCase()}`,
      ...filterDetails(filter, 'precondition_'),
    })
  }
}

async function anyMatches(staging: StagingArea, filter: Filter): Promise<boolean> {
  const { nowMs } = staging
  for await (const page of staging.read(filter)) {
    page.forEach(requireIntegrity)
    if (page.some((relationship) => !isExpired(relationship, nowMs))) return true
  }
  return false
}
