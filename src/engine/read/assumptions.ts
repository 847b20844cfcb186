import type { Scope } from '../../evaluate/query.js'
import { AssumingReader } from '../../graph/overlay-reader.js'
import type { Relationship, Update } from '../../model/relationship.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import { checkCount } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import { validateUpdates } from '../write/write-relationships.js'

/** Gives an evaluation that sees the relationships as if they had been touched, under the rules of a write. */
export function assume<T>(
  assumed: readonly Relationship[] | undefined,
  settings: EngineSettings,
  start: (scope: Scope) => Work<T>,
): (scope: Scope) => Work<T> {
  if (!assumed?.length) return start
  checkCount('assumptions', assumed.length, settings.maxUpdates)
  const updates = assumed.map((relationship): Update => ({ operation: 'touch', relationship }))
  validateUpdates(updates, settings)
  return (scope) => {
    const { plan, reader, nowMs } = scope
    for (const update of updates) checkUpdate(plan.schema, update)
    return start({ ...scope, reader: new AssumingReader(reader, plan.vocabulary, assumed, nowMs) })
  }
}
