// Works out which children of a trace step decided its result, by evaluating the permission's expression over the
// children's results. The trace diagram colours those steps.

import type { Schema } from '../../schema/schema.js'
import type { Expr, Term } from '../../schema/syntax/ast.js'
import type { Result, Step } from '../queries/query-backend.js'
import { matchesTerm } from './step-role.js'

const unionResult = (results: readonly Result[]): Result =>
  results.includes('yes') ? 'yes' : results.every((each) => each === 'no') ? 'no' : 'conditional'
const intersectionResult = (results: readonly Result[]): Result =>
  results.includes('no') ? 'no' : results.every((each) => each === 'yes') ? 'yes' : 'conditional'
const negate = (result: Result): Result => (result === 'yes' ? 'no' : result === 'no' ? 'yes' : result)

/** Returns a step's result as its parent sees it, which includes the caveat on the relationship between them. */
export const effectiveResult = ({ result, gate }: Step): Result =>
  gate ? intersectionResult([result, gate.result]) : result

/** Returns true if an operand with the result `part` is a reason for the overall result `whole`. */
const contributesTo = (part: Result, whole: Result): boolean =>
  whole === 'yes' ? part === 'yes' : whole === 'no' ? part !== 'yes' : part !== 'no'

/** Returns true if a yes rests on a real grant, and not only on a step that repeats, as in a cycle. */
function isGrounded({ result, repeat, steps }: Step): boolean {
  const granting = steps.filter((step) => effectiveResult(step) === 'yes')
  return result === 'yes' && !repeat && (granting.length === 0 || granting.some(isGrounded))
}

/**
 * Returns the children that explain a step's result. For a yes, they are the ones that granted it. For a no, they are
 * an exclusion that applied, or otherwise the children that did not grant it.
 */
export function findDecidingSteps(schema: Schema | undefined, step: Step): Set<Step> {
  const stepsForTerm = (term: Term): Step[] => step.steps.filter((child) => matchesTerm(schema, step, term, child))

  function evaluate(expr: Expr): Result {
    if (expr.kind === 'exclusion') return intersectionResult([evaluate(expr.of[0]), negate(evaluate(expr.of[1]))])
    if ('of' in expr) return (expr.kind === 'union' ? unionResult : intersectionResult)(expr.of.map(evaluate))
    const results = stepsForTerm(expr).map(effectiveResult)
    return expr.kind === 'arrow' && expr.operator === 'all' && results.length > 0
      ? intersectionResult(results)
      : unionResult(results)
  }

  function findReasons(expr: Expr, result: Result): Step[] {
    if (!('of' in expr)) return stepsForTerm(expr).filter((child) => contributesTo(effectiveResult(child), result))
    if (expr.kind !== 'exclusion')
      return expr.of
        .filter((part) => contributesTo(evaluate(part), result))
        .flatMap((part) => findReasons(part, result))
    const [base, subtracted] = expr.of
    if (result === 'yes') return findReasons(base, result)
    if (result !== 'no') return [...findReasons(base, result), ...findReasons(subtracted, result)]
    return evaluate(subtracted) === 'yes' ? findReasons(subtracted, 'yes') : findReasons(base, result)
  }

  const member = schema?.definitions.get(step.type)?.members.get(step.name)
  const reasons =
    member?.kind === 'permission'
      ? findReasons(member.expr, step.result)
      : step.steps.filter((child) => contributesTo(effectiveResult(child), step.result))
  const grounded = step.result === 'yes' ? reasons.filter(isGrounded) : []
  return new Set(grounded.length > 0 ? grounded : reasons)
}
