import type { Paging } from '../../../src/engine/read/paging.js'
import { requestContext } from '../generate/contexts.js'
import { randomParent, randomSubject, tellingTarget } from '../generate/queries.js'
import { checkEach } from '../reference/check.js'
import { confine } from '../reference/within.js'
import { Agreement } from './comparison.js'
import { comparePages, readWhole } from './pages.js'
import type { Snapshot, Trial } from './trial.js'

export async function compareLookupResources(trial: Trial, snapshot: Snapshot, paged: boolean): Promise<void> {
  const { random, style, tally } = trial
  const { world, consistency } = snapshot
  const subject = randomSubject(random, style, world)
  const context = requestContext(random)
  const { resource, permission } = tellingTarget(random, style, world, subject, context)
  const within = random.chance(0.25) ? randomParent(random, world, resource.type) : undefined
  const question = { resourceType: resource.type, permission, subject, context, within }
  const agreement = new Agreement(world, { call: 'lookupResources', ...question, consistency })

  const ids = [...new Set([...world.idsOf(resource.type), subject.id, ...(within ? [within.object.id] : [])])].sort()
  const targets = ids.map((id) => ({ resource: { type: resource.type, id }, permission }))
  const allowed = checkEach(world, targets, subject, context)
  const outcomes = within ? confine(allowed, world, targets, within, context) : allowed
  const codes = outcomes.flatMap((outcome) => (outcome.kind === 'error' ? outcome.codes : []))
  tally.add('lookups')
  tally.add('answers', ids.length)

  const call = (paging: Paging) => trial.engine.lookupResources(question, paging)
  const result = await readWhole(call, snapshot)
  if (trial.gaveUp(result)) return
  if (codes.length > 0) {
    tally.add('failed lookup')
    return agreement.refused(result, codes)
  }
  const found = agreement.accepted(result)
  const expected = ids
    .map((id, index) => ({ id, answer: outcomes[index] }))
    .filter(({ answer }) => answer.kind !== 'no')
  agreement.equal(found, expected)
  tally.add('resources found', found.length)
  if (within) tally.add('resources found within', found.length)
  if (paged) await comparePages(trial, snapshot, agreement, call, found)
}
