// Validates the playground's relationships, and runs its assertions and expected relations, with the same code as
// `clove validate`. Mistakes in the user's text are returned as messages, and not thrown.
// The checks of the Check tab are in local-backend.ts.

import { check } from '../../evaluate/check/check.js'
import type { Answer, CheckQuery, EvaluationScope } from '../../evaluate/query.js'
import { runToCompletion } from '../../model/concurrency/coroutine.js'
import type { Schema } from '../../schema/schema.js'
import type { Span } from '../../schema/source.js'
import { parseAssertion } from '../../validate/assertions.js'
import { toDiagnostic } from '../../validate/diagnostic.js'
import { failedExpectations, parseExpectation } from '../../validate/expectations.js'
import { invalidRelationships, type ParsedRelationship, parseRelationships } from '../../validate/relationships.js'
import { createScope } from '../../validate/validate.js'
import type { EditorDiagnostic } from '../editor/editor.js'
import { MAX_DIAGNOSTICS, toEditorDiagnostic } from '../editor/schema-diagnostics.js'
import type { Assertion, Workspace } from './workspace.js'

/** The playground's relationships, parsed and checked against the schema. */
export interface Dataset {
  /** Undefined if a line cannot be parsed. */
  readonly parsed?: readonly ParsedRelationship[]
  readonly diagnostics: readonly EditorDiagnostic[]
  /** Undefined unless the schema and all relationships are valid. */
  readonly scope?: EvaluationScope
}

/** While the schema or the relationships are invalid, `actual` is not set. */
export interface AssertionOutcome {
  readonly query?: CheckQuery
  readonly actual?: Answer['kind']
  readonly error?: string
}

const wholeSpan = (text: string): Span => ({ source: { name: 'text', text }, start: 0, end: text.length })

export function loadDataset(schema: Schema | undefined, text: string): Dataset {
  try {
    const parsed = parseRelationships(wholeSpan(text).source)
    if (!schema) return { parsed, diagnostics: [] }
    const diagnostics: EditorDiagnostic[] = []
    for (const diagnostic of invalidRelationships(schema, parsed))
      if (diagnostics.push(toEditorDiagnostic('error', diagnostic)) === MAX_DIAGNOSTICS) break
    if (diagnostics.length > 0) return { parsed, diagnostics }
    return {
      parsed,
      diagnostics,
      scope: createScope(
        schema,
        parsed.map(({ relationship }) => relationship),
        Date.now(),
      ),
    }
  } catch (error) {
    return { diagnostics: [toEditorDiagnostic('error', toDiagnostic(error, wholeSpan('')))] }
  }
}

export function runAssertion({ expected, text }: Assertion, scope: EvaluationScope | undefined): AssertionOutcome {
  if (text.trim() === '') return {}
  try {
    const { query } = parseAssertion(expected, wholeSpan(text.trim()))
    return { query, actual: scope && runToCompletion(check(scope, query)).kind }
  } catch (error) {
    return { error: toDiagnostic(error, wholeSpan(text)).message }
  }
}

/** Returns a message for each expected relation that does not hold. */
export function checkExpectations(
  expectations: Workspace['expectations'],
  scope: EvaluationScope | undefined,
): string[] {
  try {
    const parsed = expectations.map(([key, lines]) => parseExpectation(wholeSpan(key), lines.map(wholeSpan)))
    return scope ? [...failedExpectations(scope, parsed)].slice(0, MAX_DIAGNOSTICS).map(({ message }) => message) : []
  } catch (error) {
    return [toDiagnostic(error, wholeSpan('')).message]
  }
}
