import { type DescMessage, fromBinary } from '@bufbuild/protobuf'
import { reflect } from '@bufbuild/protobuf/reflect'
import { apiRegistry } from '../../api/messages/descriptors.js'
import type { Guarded } from '../../api/method.js'
import { metered } from '../../cel/meter.js'
import { STRICT_OPERATORS } from '../../cel/stdlib/operators.js'
import { Program } from '../../cel/evaluator/program.js'
import type { Value } from '../../cel/values.js'
import { MAX_RULE_STEPS } from '../../cel/limits.js'
import { parseUnchecked } from '../../cel/parser/parse.js'
import { assert } from '../../model/errors.js'
import { checkCondition } from '../../cel/dialects/access/check.js'
import { valueOfMessage } from '../../cel/dialects/access/values.js'

/** Messages and list items in one request. A bulk check of 10,000 items has 50,000. */
export const MOST_PARTS = 100_000

/** A CEL expression over the request of one method. */
export class Condition {
  readonly request: DescMessage
  private readonly program: Program

  /** Throws `ExpressionError`. */
  constructor(source: string, requestType: string) {
    const request = apiRegistry().getMessage(requestType)
    assert(request, `${requestType} has a descriptor`)
    this.request = request
    const checked = checkCondition(parseUnchecked(source).expression, request, apiRegistry())
    this.program = new Program(checked, [request.name], { operators: STRICT_OPERATORS })
  }

  /** True only where CEL gives true within the limit of steps. */
  holdsFor(request: Value): boolean {
    return metered(MAX_RULE_STEPS, () => this.program.run([request])) === true
  }
}

/** The protobuf library drops a leading byte-order mark, as it does the key `__proto__`. A handler keeps both. */
const isMisread = (text: string): boolean => text.charCodeAt(0) === 0xfeff

/** Whether CEL would see the request as the handler does, and can be given it in bounded time. */
function canBeJudged(request: object): boolean {
  const waiting: object[] = [request]
  let parts = 0
  for (let part = waiting.pop(); part; part = waiting.pop()) {
    const isList = Array.isArray(part)
    if (isList && parts + (part as unknown[]).length > MOST_PARTS) return false
    if (!isList && Object.keys(part).some((key: string) => key === '__proto__' || isMisread(key))) return false
    for (const value of Object.values(part)) {
      if (typeof value === 'string' && isMisread(value)) return false
      const isNested = typeof value === 'object' && value !== null && !(value instanceof Uint8Array)
      if (isNested) waiting.push(value)
      if ((isNested || isList) && ++parts > MOST_PARTS) return false
    }
  }
  return true
}

/** Whether any of a method's conditions holds for a decoded request. Any failure is a no. */
export function meetsAny(conditions: readonly Condition[], method: Guarded, request: object): boolean {
  try {
    if (!canBeJudged(request)) return false
    // Not the caller's bytes: two parsers might read those differently.
    const desc = conditions[0].request
    const message = valueOfMessage(reflect(desc, fromBinary(desc, method.request.encode(request)), false))
    return conditions.some((condition: Condition) => condition.holdsFor(message))
  } catch {
    return false
  }
}
