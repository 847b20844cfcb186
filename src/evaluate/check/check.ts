import { CloveError } from '../../model/errors.js'
import { canonicalJson } from '../../model/json.js'
import { WILDCARD } from '../../model/names.js'
import type { Subject } from '../../model/relationship.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { Conditions } from '../caveat-evaluator.js'
import type { Answer, CheckQuestion, PermissionsQuestion, Scope } from '../query.js'
import { Solver } from './solver.js'
import { SoughtSubject } from '../query-subject.js'

/** `field` is SpiceDB's name for the subject's id, which differs from call to call. */
export function refuseWildcard(subject: Subject, field: string): void {
  if (subject.id !== WILDCARD) return
  const message = 'the subject of a question cannot be a wildcard; ask about one subject, or look up subjects'
  throw new CloveError('wildcard_not_allowed', message, { field })
}

export function* orFailure<T>(work: Work<T>): Work<T | CloveError> {
  try {
    return yield* work
  } catch (error) {
    if (error instanceof CloveError) return error
    throw error
  }
}

export function solverFor(scope: Scope, { subject, context }: PermissionsQuestion): Solver {
  refuseWildcard(subject, 'subject.object_id')
  return new Solver(scope, new Conditions(scope, context), new SoughtSubject(scope, subject))
}

export function check(scope: Scope, question: CheckQuestion): Work<Answer> {
  const node = scope.plan.node(question.resource.type, question.permission)
  const solver = solverFor(scope, question)
  return solver.answer(solver.subject.handleOf(node.typeId, question.resource), node)
}

/** Answers each question, or gives its failure. Questions with the same subject and context share their work. */
export function* checkMany(scope: Scope, questions: readonly CheckQuestion[]): Work<(Answer | CloveError)[]> {
  const groups = new Map<string, number[]>()
  for (const [index, { subject, context }] of questions.entries()) {
    const key = `${subject.type}:${subject.id}#${subject.relation} ${context ? canonicalJson(context) : ''}`
    const group = groups.get(key)
    if (group) group.push(index)
    else groups.set(key, [index])
  }
  const results = new Array<Answer | CloveError>(questions.length)
  for (const group of groups.values()) {
    let solver: Solver | undefined
    for (const index of group) {
      const question = questions[index]
      try {
        const node = scope.plan.node(question.resource.type, question.permission)
        solver ??= solverFor(scope, question)
        results[index] = yield* solver.answer(solver.subject.handleOf(node.typeId, question.resource), node)
      } catch (error) {
        if (!(error instanceof CloveError)) throw error
        results[index] = error
      }
      yield
    }
  }
  return results
}
