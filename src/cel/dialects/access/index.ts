// The CEL dialect of a role's conditions, which test the protobuf request of an API call. It uses the same parser and
// evaluator as caveats, with a stricter type checker of its own that knows the request's fields and enums.

import type { DescMessage, Registry } from '@bufbuild/protobuf'
import { Program } from '../../evaluator/program.js'
import { MAX_RULE_STEPS } from '../../limits.js'
import { runMetered } from '../../meter.js'
import { parse } from '../../parser/parse.js'
import { STRICT_OPERATORS } from '../../stdlib/operators.js'
import type { Value } from '../../values.js'
import { checkCondition } from './check.js'

export { fromMessage } from './values.js'

/**
 * Tests a request that `fromMessage` has converted. Returns true only if the expression evaluates to true: an error,
 * or exceeding the cost limit, counts as false.
 */
export type RequestPredicate = (request: Value) => boolean

/** Compiles a condition whose one variable is the request, named after its message type. Throws `ExpressionError`. */
export function compileRequestPredicate(source: string, request: DescMessage, registry: Registry): RequestPredicate {
  const checked = checkCondition(parse(source).expression, request, registry)
  const program = new Program(checked, [request.name], { operators: STRICT_OPERATORS })
  return (value) => runMetered(MAX_RULE_STEPS, () => program.run([value])) === true
}
