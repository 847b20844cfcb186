// Which of a step's own steps its result rests on.
import type { Schema } from '../../schema/schema.js'
import type { Expr, Term } from '../../schema/syntax/ast.js'
import type { Result, Step } from '../queries/query-backend.js'
import { comesFrom } from './step-role.js'

const best = (results: readonly Result[]): Result =>
  results.includes('yes') ? 'yes' : results.every((each) => each === 'no') ? 'no' : 'conditional'
const worst = (results: readonly Result[]): Result =>
  results.includes('no') ? 'no' : results.every((each) => each === 'yes') ? 'yes' : 'conditional'
const opposite = (result: Result): Result => (result === 'yes' ? 'no' : result === 'no' ? 'yes' : result)

/** What a step is worth to the one above it, once the caveat on the way is counted. */
export const worthOf = ({ result, gate }: Step): Result => (gate ? worst([result, gate.result]) : result)

/** Whether a part with this result has a share in the result of the whole. */
const supports = (part: Result, whole: Result): boolean =>
  whole === 'yes' ? part === 'yes' : whole === 'no' ? part !== 'yes' : part !== 'no'

/** Whether a yes comes from somewhere, and not only round a cycle. */
function isGrounded({ result, repeat, steps }: Step): boolean {
  const granting = steps.filter((step) => worthOf(step) === 'yes')
  return result === 'yes' && !repeat && (granting.length === 0 || granting.some(isGrounded))
}

/** Under a yes: what gave it. Under a no: an exclusion that held, or else what failed. */
export function decidersOf(schema: Schema | undefined, step: Step): Set<Step> {
  const stepsOf = (term: Term): Step[] => step.steps.filter((child) => comesFrom(schema, step, term, child))

  function resultOf(expr: Expr): Result {
    if (expr.kind === 'exclusion') return worst([resultOf(expr.of[0]), opposite(resultOf(expr.of[1]))])
    if ('of' in expr) return (expr.kind === 'union' ? best : worst)(expr.of.map(resultOf))
    const results = stepsOf(expr).map(worthOf)
    return expr.kind === 'arrow' && expr.operator === 'all' && results.length > 0 ? worst(results) : best(results)
  }

  function reasonsOf(expr: Expr, result: Result): Step[] {
    if (!('of' in expr)) return stepsOf(expr).filter((child) => supports(worthOf(child), result))
    if (expr.kind !== 'exclusion')
      return expr.of.filter((part) => supports(resultOf(part), result)).flatMap((part) => reasonsOf(part, result))
    const [base, subtracted] = expr.of
    if (result === 'yes') return reasonsOf(base, result)
    if (result !== 'no') return [...reasonsOf(base, result), ...reasonsOf(subtracted, result)]
    return resultOf(subtracted) === 'yes' ? reasonsOf(subtracted, 'yes') : reasonsOf(base, result)
  }

  const member = schema?.definitions.get(step.type)?.members.get(step.name)
  const reasons =
    member?.kind === 'permission'
      ? reasonsOf(member.expr, step.result)
      : step.steps.filter((child) => supports(worthOf(child), step.result))
  const grounded = step.result === 'yes' ? reasons.filter(isGrounded) : []
  return new Set(grounded.length > 0 ? grounded : reasons)
}
