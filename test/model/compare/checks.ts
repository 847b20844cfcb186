import type { CheckQuestion } from '../../../src/evaluate/query.js'
import { requestContext } from '../generate/contexts.js'
import { randomSubject, someTargets, tellingTarget } from '../generate/queries.js'
import { checkEach, liesOnCycle, type Outcome } from '../reference/check.js'
import { Agreement, attempt } from './comparison.js'
import type { Snapshot, Trial } from './trial.js'

/** Asks many questions in one call, where they share a memo, and then some of them alone. */
export async function compareChecks(trial: Trial, { world, consistency, assuming }: Snapshot): Promise<void> {
  const { random, style, tally, engine } = trial
  const targets = someTargets(random, style, world)
  const subjects = random.several(2, 3, () => randomSubject(random, style, world))
  const contexts = random.several(1, style.caveatChance > 0 ? 2 : 1, () => requestContext(random))
  const cases = random.shuffled(
    subjects.flatMap((subject) =>
      contexts.flatMap((context) =>
        checkEach(world, targets, subject, context).map((expected, index) => {
          return { question: { ...targets[index], subject, context }, expected }
        }),
      ),
    ),
  )
  const compare = (call: string, question: CheckQuestion, actual: unknown, expected: Outcome): void => {
    if (trial.gaveUp(actual)) return
    const agreement = new Agreement(world, { call, ...question, consistency, assuming })
    if (expected.kind === 'error') agreement.refused(actual, expected.codes)
    else agreement.equal(actual, expected)
    tally.add(expected.kind === 'error' ? expected.codes[0] : expected.kind)
    tally.add('answers')
  }

  const questions = cases.map(({ question }) => question)
  // A long call pauses now and then, and must not see the writes that land meanwhile.
  const [{ value: answers }] = await Promise.all([
    engine.checkMany(questions, consistency, {}, assuming),
    consistency.mode === 'at_exact_snapshot' && trial.writeSome(),
  ])
  for (const [index, { question, expected }] of cases.entries()) {
    compare('checkMany', question, answers[index], expected)
  }

  const notDenied = cases.filter(({ expected }) => expected.kind !== 'no')
  for (const { question, expected } of [...cases.slice(0, 8), ...notDenied.slice(-12)]) {
    const answer = await attempt(engine.check(question, consistency, {}, assuming).then(({ value }) => value))
    compare('check', question, answer, expected)
    if (liesOnCycle(world, question, question.subject)) tally.add(`${expected.kind} on a cycle`)
    if (world.under(question.resource, question.permission).length > 50) tally.add(`${expected.kind} on a fan-out`)
  }
}

export async function compareListPermissions(trial: Trial, { world, consistency, assuming }: Snapshot): Promise<void> {
  const { random, style } = trial
  const [subject, context] = [randomSubject(random, style, world), requestContext(random)]
  const { resource } = tellingTarget(random, style, world, subject, context)
  const question = { resource, subject, context }
  const agreement = new Agreement(world, { call: 'listPermissions', ...question, consistency, assuming })
  const names = Object.keys(world.schema.definitions[resource.type].permissions).sort()
  const outcomes = checkEach(
    world,
    names.map((permission) => ({ resource, permission })),
    subject,
    context,
  )
  const result = await attempt(trial.engine.listPermissions(question, consistency, {}, assuming))
  if (trial.gaveUp(result)) return
  const codes = outcomes.flatMap((outcome) => (outcome.kind === 'error' ? outcome.codes : []))
  if (codes.length > 0) return agreement.refused(result, codes)
  const held = names.map((id, index) => ({ id, answer: outcomes[index] })).filter(({ answer }) => answer.kind !== 'no')
  agreement.equal(agreement.accepted(result).value, held)
  trial.tally.add('permissions listed', held.length)
}
