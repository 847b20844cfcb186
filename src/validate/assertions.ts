import { check } from '../evaluate/check/check.js'
import type { Answer, CheckQuestion, Scope } from '../evaluate/query.js'
import { type TraceStep, traceMany } from '../evaluate/trace.js'
import { CloveError } from '../model/errors.js'
import { isJsonObject, type JsonObject } from '../model/json.js'
import { structSize } from '../model/protobuf-size.js'
import { formatKey, parseRelationship } from '../model/relationship-text.js'
import { finish } from '../model/concurrency/coroutine.js'
import type { Span } from '../schema/source.js'
import { DocumentError, placed, type Remark, remarkOf, textOf } from './diagnostic.js'

/** The keys under `assertions`, each with the answer that it demands. */
export const ASSERTION_KEYS = new Map<string, Answer['kind']>([
  ['assertTrue', 'yes'],
  ['assertCaveated', 'conditional'],
  ['assertFalse', 'no'],
])

export interface Assertion {
  readonly expected: Answer['kind']
  readonly question: CheckQuestion
  readonly span: Span
}

const WITH = ' with '
const WANTED = { yes: 'to exist', no: 'to not exist', conditional: 'to be caveated' } as const

/** Reads `type:id#name@subject`, then an optional ` with {context}`. */
export function parseAssertion(expected: Answer['kind'], span: Span): Assertion {
  const text = textOf(span)
  const split = text.indexOf(WITH)
  const key = placed(span, () => parseRelationship(split < 0 ? text : text.slice(0, split).trimEnd()))
  if (key.caveat || key.expiresAt) {
    const fault = `an assertion has no \`[…]\`; give context as \`${formatKey(key)} with {…}\``
    throw new DocumentError(fault, span)
  }
  const question = {
    resource: { type: key.resourceType, id: key.resourceId },
    permission: key.relation,
    subject: { type: key.subjectType, id: key.subjectId, relation: key.subjectRelation },
    context: split < 0 ? undefined : parseContext({ ...span, start: span.start + split + WITH.length }),
  }
  return { expected, question, span }
}

function parseContext(span: Span): JsonObject {
  let context: unknown
  try {
    context = JSON.parse(textOf(span))
  } catch {
    // Reported below.
  }
  if (!isJsonObject(context)) throw new DocumentError('the context after `with` is not a JSON object', span)
  placed(span, () => structSize(context, 'caveat context'))
  return context
}

/** A remark for each assertion that does not hold, or cannot be answered. */
export function* failedAssertions(scope: Scope, assertions: readonly Assertion[]): Generator<Remark> {
  for (const { expected, question, span } of assertions) {
    try {
      if (finish(check(scope, question)).kind === expected) continue
      const message = `Expected relation or permission ${textOf(span)} ${WANTED[expected]}`
      yield { message, span, trace: traceOf(scope, question) }
    } catch (error) {
      yield remarkOf(error, span)
    }
  }
}

/** A trace that is too large to make takes nothing from the verdict. */
function traceOf(scope: Scope, question: CheckQuestion): TraceStep | undefined {
  try {
    const [trace] = finish(traceMany(scope, [question]))
    return trace instanceof CloveError ? undefined : trace
  } catch (error) {
    if (error instanceof CloveError) return undefined
    throw error
  }
}
