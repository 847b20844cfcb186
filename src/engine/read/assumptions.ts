// Applies the `assuming` option: relationships that hold for one query, and are never stored.

import type { EvaluationScope } from '../../evaluate/query.js'
import { OverlayReader } from '../../graph/overlay-reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import type { Relationship, Update } from '../../model/relationship.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import { validateCount } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import { validateUpdates } from '../write/write-relationships.js'

/**
 * Wraps an evaluation so that it sees the relationships as if they had been written with `touch`. They must pass the
 * same validation as a write.
 */
export function withAssumptions<T>(
  assumed: readonly Relationship[] | undefined,
  settings: EngineSettings,
  start: (scope: EvaluationScope) => Coroutine<T>,
): (scope: EvaluationScope) => Coroutine<T> {
  if (!assumed?.length) return start
  validateCount('assumptions', assumed.length, settings.maxUpdates)
  const updates = assumed.map((relationship): Update => ({ operation: 'touch', relationship }))
  validateUpdates(updates, settings)
  return (scope) => {
    const { plan, reader, nowMs } = scope
    for (const update of updates) checkUpdate(plan.schema, update)
    return start({ ...scope, reader: new OverlayReader(reader, plan.symbols, assumed, nowMs) })
  }
}
