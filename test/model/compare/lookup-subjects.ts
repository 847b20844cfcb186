import type { Paging } from '../../../src/engine/read/paging.js'
import type { LookupMatch } from '../../../src/evaluate/query.js'
import { requestContext } from '../generate/contexts.js'
import { interestingTarget, randomSubject, UNUSED_ID } from '../generate/queries.js'
import { checkEach, type Outcome } from '../reference/check.js'
import { SetAlgebra } from '../reference/set-algebra.js'
import { Comparison } from './comparison.js'
import { comparePages, readWhole } from './pages.js'
import type { Snapshot, Trial } from './trial.js'

const RANKS = { no: 0, conditional: 1, yes: 2, error: Number.NaN }
const UNSEEN = `${UNUSED_ID}2`

export async function compareLookupSubjects(trial: Trial, snapshot: Snapshot, paged: boolean): Promise<void> {
  const { random, profile, coverage } = trial
  const { world, consistency } = snapshot
  const subject = randomSubject(random, profile, world)
  const { type, relation } = subject
  const context = requestContext(random)
  const target = interestingTarget(random, profile, world, subject, context)
  const query = { ...target, subjectType: type, subjectRelation: relation, context }
  const comparison = new Comparison(world, { call: 'lookupSubjects', ...query, consistency })

  const ids = new Set([...world.idsOf(type), target.resource.id, UNSEEN])
  const checks = new Map([...ids].map((id) => [id, checkEach(world, [target], { type, id, relation }, context)[0]]))
  const codes = [...checks.values()].flatMap((outcome) => (outcome.kind === 'error' ? outcome.codes : []))
  coverage.add('lookups')
  coverage.add('answers', checks.size)

  const call = (paging: Paging) => trial.engine.lookupSubjects(query, paging)
  const result = await readWhole(call, snapshot)
  if (trial.isExcusedByDepthLimit(result)) return
  if (codes.length > 0) {
    coverage.add('failed lookup')
    return comparison.expectError(result, codes)
  }
  const found = comparison.expectSuccess(result)
  compareWithChecks(comparison, found, checks)
  const wildcard = found.find(({ id }) => id === '*')
  const named = found.filter((each) => each !== wildcard)
  coverage.add('subjects found', named.length)
  for (const { answer } of wildcard?.excluded ?? []) coverage.add(`excluded: ${answer.kind}`)

  if (!profile.cyclic && profile.caveatChance === 0) {
    const { ids, everyoneBut } = new SetAlgebra(world, type, relation).members(target.resource, target.permission)
    const listing = { ids: idsOf(named), everyoneBut: wildcard && idsOf(wildcard.excluded ?? []) }
    comparison.equal(listing, { ids, everyoneBut }, 'the table of set operations')
    if (wildcard && named.length > 0) coverage.add('named beside a wildcard')
  }

  const callNamed = (paging: Paging) => trial.engine.lookupSubjects({ ...query, withoutWildcard: true }, paging)
  if (wildcard) comparison.equal(await readWhole(callNamed, snapshot), named, 'the listing without its wildcard')
  if (!paged) return
  if (random.chance(0.7)) await comparePages(trial, snapshot, comparison, call, found)
  else await comparePages(trial, snapshot, comparison, callNamed, named)
}

/** A subject that the wildcard covers may be named or not, so the listing is judged by what it says of each id. */
function compareWithChecks(
  comparison: Comparison,
  found: readonly LookupMatch[],
  checks: ReadonlyMap<string, Outcome>,
): void {
  const wildcard = found.find(({ id }) => id === '*')
  const excluded = wildcard?.excluded ?? []
  for (const list of [found, excluded]) {
    const sound = list.filter((each) => each.answer.kind !== 'no' && (each === wildcard || checks.has(each.id)))
    comparison.equal(idsOf(list), [...new Set(idsOf(sound))].sort(), 'the ids and their order')
  }
  comparison.equal(wildcard?.answer ?? { kind: 'no' }, checks.get(UNSEEN), 'the wildcard')

  for (const [id, check] of checks) {
    const own = found.find((each) => each.id === id)
    const exclusion = excluded.find((each) => each.id === id)
    const byWildcard = Math.min(rankOf(wildcard), RANKS.yes - rankOf(exclusion))
    if (Math.max(rankOf(own), byWildcard) !== RANKS[check.kind]) comparison.fail(found, check, `subject ${id}`)
    if (own) comparison.equal(own.answer, check, `the row of subject ${id}`)
    else if (check.kind === 'conditional') {
      const missing = new Set([wildcard, exclusion].flatMap(missingOf))
      if (!check.missing.every((name) => missing.has(name))) comparison.fail(found, check, `what ${id} is missing`)
    }
  }
}

function rankOf(found: LookupMatch | undefined): number {
  return RANKS[found?.answer.kind ?? 'no']
}

function missingOf(found: LookupMatch | undefined): readonly string[] {
  return found?.answer.kind === 'conditional' ? found.answer.missing : []
}

function idsOf(list: readonly LookupMatch[]): string[] {
  return list.map(({ id }) => id)
}
