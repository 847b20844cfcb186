import { check } from '../../evaluate/check/check.js'
import type { Answer, CheckQuestion, Scope } from '../../evaluate/query.js'
import { finish } from '../../model/concurrency/coroutine.js'
import type { Schema } from '../../schema/schema.js'
import type { Span } from '../../schema/source.js'
import { parseAssertion } from '../../validate/assertions.js'
import { failedExpectations, parseExpectation } from '../../validate/expectations.js'
import { remarkOf } from '../../validate/diagnostic.js'
import { misfits, parseRelationships, type WrittenRelationship } from '../../validate/relationships.js'
import { scopeOf } from '../../validate/validate.js'
import type { Problem } from '../editor/editor.js'
import { MOST_PROBLEMS, problemOf } from '../editor/schema-diagnostics.js'
import type { Claim, Workspace } from './workspace.js'

export interface World {
  /** Undefined if a line cannot be read. */
  readonly written?: readonly WrittenRelationship[]
  readonly problems: readonly Problem[]
  /** Undefined unless the schema and all relationships are valid. */
  readonly scope?: Scope
}

/** Neither is set while the world has mistakes. */
export interface Outcome {
  readonly question?: CheckQuestion
  readonly actual?: Answer['kind']
  readonly fault?: string
}

const spanOf = (text: string): Span => ({ source: { name: 'text', text }, start: 0, end: text.length })

export function worldOf(schema: Schema | undefined, text: string): World {
  try {
    const written = parseRelationships(spanOf(text).source)
    if (!schema) return { written, problems: [] }
    const problems: Problem[] = []
    for (const remark of misfits(schema, written))
      if (problems.push(problemOf('error', remark)) === MOST_PROBLEMS) break
    if (problems.length > 0) return { written, problems }
    return {
      written,
      problems,
      scope: scopeOf(
        schema,
        written.map(({ relationship }) => relationship),
        Date.now(),
      ),
    }
  } catch (error) {
    return { problems: [problemOf('error', remarkOf(error, spanOf('')))] }
  }
}

export function outcomeOf({ expected, text }: Claim, scope: Scope | undefined): Outcome {
  if (text.trim() === '') return {}
  try {
    const { question } = parseAssertion(expected, spanOf(text.trim()))
    return { question, actual: scope && finish(check(scope, question)).kind }
  } catch (error) {
    return { fault: remarkOf(error, spanOf(text)).message }
  }
}

export function expectationFaults(expectations: Workspace['expectations'], scope: Scope | undefined): string[] {
  try {
    const parsed = expectations.map(([key, lines]) => parseExpectation(spanOf(key), lines.map(spanOf)))
    return scope ? [...failedExpectations(scope, parsed)].slice(0, MOST_PROBLEMS).map(({ message }) => message) : []
  } catch (error) {
    return [remarkOf(error, spanOf('')).message]
  }
}
