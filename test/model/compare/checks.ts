import type { CheckQuery } from '../../../src/evaluate/query.js'
import { requestContext } from '../generate/contexts.js'
import { interestingTarget, randomSubject, someTargets } from '../generate/queries.js'
import { checkEach, liesOnCycle, type Outcome } from '../reference/check.js'
import { Comparison, resultOrError } from './comparison.js'
import type { Snapshot, Trial } from './trial.js'

/** Asks many queries in one call, where they share a memo, and then some of them alone. */
export async function compareChecks(trial: Trial, { world, consistency, assuming }: Snapshot): Promise<void> {
  const { random, profile, coverage, engine } = trial
  const targets = someTargets(random, profile, world)
  const subjects = random.several(2, 3, () => randomSubject(random, profile, world))
  const contexts = random.several(1, profile.caveatChance > 0 ? 2 : 1, () => requestContext(random))
  const cases = random.shuffled(
    subjects.flatMap((subject) =>
      contexts.flatMap((context) =>
        checkEach(world, targets, subject, context).map((expected, index) => {
          return { query: { ...targets[index], subject, context }, expected }
        }),
      ),
    ),
  )
  const compare = (call: string, query: CheckQuery, actual: unknown, expected: Outcome): void => {
    if (trial.isExcusedByDepthLimit(actual)) return
    const comparison = new Comparison(world, { call, ...query, consistency, assuming })
    if (expected.kind === 'error') comparison.expectError(actual, expected.codes)
    else comparison.equal(actual, expected)
    coverage.add(expected.kind === 'error' ? expected.codes[0] : expected.kind)
    coverage.add('answers')
  }

  const queries = cases.map(({ query }) => query)
  // A long call pauses now and then, and must not see the writes that land meanwhile.
  const [{ value: answers }] = await Promise.all([
    engine.checkMany(queries, consistency, {}, assuming),
    consistency.mode === 'at_exact_snapshot' && trial.writeSome(),
  ])
  for (const [index, { query, expected }] of cases.entries()) {
    compare('checkMany', query, answers[index], expected)
  }

  const notDenied = cases.filter(({ expected }) => expected.kind !== 'no')
  for (const { query, expected } of [...cases.slice(0, 8), ...notDenied.slice(-12)]) {
    const answer = await resultOrError(engine.check(query, consistency, {}, assuming).then(({ value }) => value))
    compare('check', query, answer, expected)
    if (liesOnCycle(world, query, query.subject)) coverage.add(`${expected.kind} on a cycle`)
    if (world.under(query.resource, query.permission).length > 50) coverage.add(`${expected.kind} on a fan-out`)
  }
}

export async function compareListPermissions(trial: Trial, { world, consistency, assuming }: Snapshot): Promise<void> {
  const { random, profile } = trial
  const [subject, context] = [randomSubject(random, profile, world), requestContext(random)]
  const { resource } = interestingTarget(random, profile, world, subject, context)
  const query = { resource, subject, context }
  const comparison = new Comparison(world, { call: 'listPermissions', ...query, consistency, assuming })
  const names = Object.keys(world.schema.definitions[resource.type].permissions).sort()
  const outcomes = checkEach(
    world,
    names.map((permission) => ({ resource, permission })),
    subject,
    context,
  )
  const result = await resultOrError(trial.engine.listPermissions(query, consistency, {}, assuming))
  if (trial.isExcusedByDepthLimit(result)) return
  const codes = outcomes.flatMap((outcome) => (outcome.kind === 'error' ? outcome.codes : []))
  if (codes.length > 0) return comparison.expectError(result, codes)
  const held = names.map((id, index) => ({ id, answer: outcomes[index] })).filter(({ answer }) => answer.kind !== 'no')
  comparison.equal(comparison.expectSuccess(result).value, held)
  trial.coverage.add('permissions listed', held.length)
}
