// Parses and runs the `assertions` of a validation file. Each assertion is a permission check with the answer that it
// must give.

import { check } from '../evaluate/check/check.js'
import type { Answer, CheckQuery, EvaluationScope } from '../evaluate/query.js'
import { type TraceStep, traceMany } from '../evaluate/trace.js'
import { runToCompletion } from '../model/concurrency/coroutine.js'
import { CloveError } from '../model/errors.js'
import { isJsonObject, type JsonObject } from '../model/json.js'
import { structSize } from '../model/protobuf-size.js'
import { formatKey, parseRelationship } from '../model/relationship-text.js'
import type { Span } from '../schema/source.js'
import { DocumentError } from '../yaml/document-error.js'
import { type Diagnostic, spanText, toDiagnostic, withSpan } from './diagnostic.js'

/** The keys under `assertions`, each with the answer that it requires. */
export const ASSERTION_KEYS = new Map<string, Answer['kind']>([
  ['assertTrue', 'yes'],
  ['assertCaveated', 'conditional'],
  ['assertFalse', 'no'],
])

export interface Assertion {
  readonly expected: Answer['kind']
  readonly query: CheckQuery
  readonly span: Span
}

const WITH = ' with '
const EXPECTED_PHRASES = { yes: 'to exist', no: 'to not exist', conditional: 'to be caveated' } as const

/** Parses `type:id#name@subject`, optionally followed by ` with {context}`. */
export function parseAssertion(expected: Answer['kind'], span: Span): Assertion {
  const text = spanText(span)
  const split = text.indexOf(WITH)
  const key = withSpan(span, () => parseRelationship(split < 0 ? text : text.slice(0, split).trimEnd()))
  if (key.caveat || key.expiresAt) {
    const problem = `an assertion has no \`[…]\`; give context as \`${formatKey(key)} with {…}\``
    throw new DocumentError(problem, span)
  }
  const query = {
    resource: { type: key.resourceType, id: key.resourceId },
    permission: key.relation,
    subject: { type: key.subjectType, id: key.subjectId, relation: key.subjectRelation },
    context: split < 0 ? undefined : parseContext({ ...span, start: span.start + split + WITH.length }),
  }
  return { expected, query, span }
}

function parseContext(span: Span): JsonObject {
  let context: unknown
  try {
    context = JSON.parse(spanText(span))
  } catch {
    // Reported below.
  }
  if (!isJsonObject(context)) throw new DocumentError('the context after `with` is not a JSON object', span)
  withSpan(span, () => structSize(context, 'caveat context'))
  return context
}

/** Yields a diagnostic for each assertion that gets the wrong answer, or whose check fails. */
export function* failedAssertions(scope: EvaluationScope, assertions: readonly Assertion[]): Generator<Diagnostic> {
  for (const { expected, query, span } of assertions) {
    try {
      if (runToCompletion(check(scope, query)).kind === expected) continue
      const message = `Expected relation or permission ${spanText(span)} ${EXPECTED_PHRASES[expected]}`
      yield { message, span, trace: tryTrace(scope, query) }
    } catch (error) {
      yield toDiagnostic(error, span)
    }
  }
}

/**
 * Returns undefined if the trace cannot be made, as when it is too large. The assertion is then reported without one.
 */
function tryTrace(scope: EvaluationScope, query: CheckQuery): TraceStep | undefined {
  try {
    const [trace] = runToCompletion(traceMany(scope, [query]))
    return trace instanceof CloveError ? undefined : trace
  } catch (error) {
    if (error instanceof CloveError) return undefined
    throw error
  }
}
