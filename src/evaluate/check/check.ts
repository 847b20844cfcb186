// The entry points for CheckPermission and CheckBulkPermissions. They find the plan node for the permission, and leave
// the search to the Solver.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { CloveError } from '../../model/errors.js'
import { canonicalJson } from '../../model/json.js'
import { WILDCARD } from '../../model/names.js'
import type { Subject } from '../../model/relationship.js'
import { CaveatEvaluator } from '../caveat-evaluator.js'
import type { Answer, CheckQuery, EvaluationScope, PermissionsQuery } from '../query.js'
import { QuerySubject } from '../query-subject.js'
import { Solver } from './solver.js'

/** `field` is SpiceDB's name for the subject's id in the error's details. It differs from one API call to another. */
export function rejectWildcardSubject(subject: Subject, field: string): void {
  if (subject.id !== WILDCARD) return
  const message = 'the subject of a question cannot be a wildcard; ask about one subject, or look up subjects'
  throw new CloveError('wildcard_not_allowed', message, { field })
}

/**
 * Runs a coroutine, and returns a CloveError that it throws as its result. Other exceptions are bugs, and propagate.
 */
export function* resultOrError<T>(work: Coroutine<T>): Coroutine<T | CloveError> {
  try {
    return yield* work
  } catch (error) {
    if (error instanceof CloveError) return error
    throw error
  }
}

export function solverFor(scope: EvaluationScope, { subject, context }: PermissionsQuery): Solver {
  rejectWildcardSubject(subject, 'subject.object_id')
  return new Solver(scope, new CaveatEvaluator(scope, context), new QuerySubject(scope, subject))
}

export function check(scope: EvaluationScope, query: CheckQuery): Coroutine<Answer> {
  const node = scope.plan.node(query.resource.type, query.permission)
  const solver = solverFor(scope, query)
  return solver.answer(solver.subject.handleOf(node.typeId, query.resource), node)
}

/**
 * Returns an answer or an error for each query. Queries with the same subject and context share one Solver, and so
 * reuse each other's work.
 */
export function* checkMany(scope: EvaluationScope, queries: readonly CheckQuery[]): Coroutine<(Answer | CloveError)[]> {
  const groups = new Map<string, number[]>()
  for (const [index, { subject, context }] of queries.entries()) {
    const key = `${subject.type}:${subject.id}#${subject.relation} ${context ? canonicalJson(context) : ''}`
    const group = groups.get(key)
    if (group) group.push(index)
    else groups.set(key, [index])
  }
  const results = new Array<Answer | CloveError>(queries.length)
  for (const group of groups.values()) {
    let solver: Solver | undefined
    for (const index of group) {
      const query = queries[index]
      try {
        const node = scope.plan.node(query.resource.type, query.permission)
        solver ??= solverFor(scope, query)
        results[index] = yield* solver.answer(solver.subject.handleOf(node.typeId, query.resource), node)
      } catch (error) {
        if (!(error instanceof CloveError)) throw error
        results[index] = error
      }
      yield
    }
  }
  return results
}
