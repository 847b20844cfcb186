import type { Paging } from '../../../src/engine/read/paging.js'
import { requestContext } from '../generate/contexts.js'
import { interestingTarget, randomParent, randomSubject } from '../generate/queries.js'
import { checkEach } from '../reference/check.js'
import { confine } from '../reference/within.js'
import { Comparison } from './comparison.js'
import { comparePages, readWhole } from './pages.js'
import type { Snapshot, Trial } from './trial.js'

export async function compareLookupResources(trial: Trial, snapshot: Snapshot, paged: boolean): Promise<void> {
  const { random, profile, coverage } = trial
  const { world, consistency } = snapshot
  const subject = randomSubject(random, profile, world)
  const context = requestContext(random)
  const { resource, permission } = interestingTarget(random, profile, world, subject, context)
  const within = random.chance(0.25) ? randomParent(random, world, resource.type) : undefined
  const query = { resourceType: resource.type, permission, subject, context, within }
  const comparison = new Comparison(world, { call: 'lookupResources', ...query, consistency })

  const ids = [...new Set([...world.idsOf(resource.type), subject.id, ...(within ? [within.object.id] : [])])].sort()
  const targets = ids.map((id) => ({ resource: { type: resource.type, id }, permission }))
  const allowed = checkEach(world, targets, subject, context)
  const outcomes = within ? confine(allowed, world, targets, within, context) : allowed
  const codes = outcomes.flatMap((outcome) => (outcome.kind === 'error' ? outcome.codes : []))
  coverage.add('lookups')
  coverage.add('answers', ids.length)

  const call = (paging: Paging) => trial.engine.lookupResources(query, paging)
  const result = await readWhole(call, snapshot)
  if (trial.isExcusedByDepthLimit(result)) return
  if (codes.length > 0) {
    coverage.add('failed lookup')
    return comparison.expectError(result, codes)
  }
  const found = comparison.expectSuccess(result)
  const expected = ids
    .map((id, index) => ({ id, answer: outcomes[index] }))
    .filter(({ answer }) => answer.kind !== 'no')
  comparison.equal(found, expected)
  coverage.add('resources found', found.length)
  if (within) coverage.add('resources found within', found.length)
  if (paged) await comparePages(trial, snapshot, comparison, call, found)
}
