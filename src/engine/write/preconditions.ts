import { CloveError } from '../../model/errors.js'
import { type Filter, filterDetails, formatFilter, type Precondition, validateFilter } from '../../model/filter.js'
import { requireGenuine } from '../../model/integrity.js'
import { isExpired } from '../../model/relationship.js'
import { checkFilter } from '../../schema/checks/relationships.js'
import type { Draft } from './staging-area.js'
import { checkCount } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'

export function validatePreconditions(preconditions: readonly Precondition[], settings: EngineSettings): void {
  checkCount('preconditions', preconditions.length, settings.maxPreconditions)
  for (const { filter } of preconditions) validateFilter(filter)
}

export async function requirePreconditions(draft: Draft, preconditions: readonly Precondition[]): Promise<void> {
  for (const { filter } of preconditions) checkFilter(draft.schema, filter)
  for (const { operation, filter } of preconditions) {
    const wanted = operation === 'must_match'
    if ((await anyMatches(draft, filter)) === wanted) continue
    const message = `precondition failed: ${wanted ? 'no' : 'a'} relationship matches ${formatFilter(filter)}`
    throw new CloveError('precondition_failed', message, {
      precondition_operation: `OPERATION_${operation.toUpperCase()}`,
      ...filterDetails(filter, 'precondition_'),
    })
  }
}

async function anyMatches(draft: Draft, filter: Filter): Promise<boolean> {
  const { nowMs } = draft
  for await (const page of draft.read(filter)) {
    page.forEach(requireGenuine)
    if (page.some((relationship) => !isExpired(relationship, nowMs))) return true
  }
  return false
}
