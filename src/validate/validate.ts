// The entry point of `clove validate`: runs a validation file, and reports its errors and warnings. It loads the
// relationships into an in-memory graph of their own and uses the server's evaluator, so it needs no datastore.

import { Plan } from '../evaluate/plan.js'
import type { EvaluationScope } from '../evaluate/query.js'
import { Graph } from '../graph/graph.js'
import { ResidentReader } from '../graph/resident-reader.js'
import { SymbolTable } from '../graph/symbol-table.js'
import { runToCompletion } from '../model/concurrency/coroutine.js'
import type { Relationship } from '../model/relationship.js'
import { compileSources } from '../schema/compile.js'
import type { ImportReader } from '../schema/imports.js'
import type { Schema } from '../schema/schema.js'
import type { Source } from '../schema/source.js'
import { failedAssertions } from './assertions.js'
import { type Diagnostic, type ReportedDiagnostic, toDiagnostic, toReportedDiagnostic } from './diagnostic.js'
import { parseDocument, type ReadOptions, requireSchema, type ValidationDocument } from './document.js'
import { failedExpectations } from './expectations.js'
import { lintSchema } from './lints.js'
import { invalidRelationships } from './relationships.js'

export interface ValidateOptions extends ReadOptions {
  /** Reads imported files. Without this option, `import` is an error. */
  readonly readImport?: ImportReader
  /** The time against which expiration is checked. The default is the current time. */
  readonly nowMs?: number
}

export interface Report {
  /** The errors of the first stage that failed. The file is valid if there are none. */
  readonly errors: readonly ReportedDiagnostic[]
  readonly warnings: readonly ReportedDiagnostic[]
  /** True if there were more than `MAX_DIAGNOSTICS` errors or warnings, so that some are left out. */
  readonly truncated: boolean
  /** These are counted as zed counts them: `assertions` leaves out `assertCaveated`, and `expectations` counts keys. */
  readonly counts: { readonly relationships: number; readonly assertions: number; readonly expectations: number }
  /**
   * The loaded data, for further queries such as `computeExpectedRelations`. Absent if the schema or a relationship is
   * invalid.
   */
  readonly scope?: EvaluationScope
}

export const MAX_DIAGNOSTICS = 100
/** The same depth limit as a server has by default. */
const MAX_DEPTH = 1000

/**
 * Checks the schema, relationships, assertions, expected relations and lints, in that order, and stops after the first
 * stage that fails. Invalid input is reported in the result, not thrown.
 */
export function validate(source: Source, options: ValidateOptions = {}): Report {
  let document: ValidationDocument | undefined
  let scope: EvaluationScope | undefined
  let lints: Diagnostic[] = []
  let errors: Diagnostic[]
  try {
    document = parseDocument(source, options)
    const schema = compileSources([requireSchema(document)], options.readImport)
    errors = takeUpToLimit(invalidRelationships(schema, document.relationships))
    if (errors.length === 0) {
      const relationships = document.relationships.map(({ relationship }) => relationship)
      scope = createScope(schema, relationships, options.nowMs ?? Date.now())
      errors = takeUpToLimit(failedAssertions(scope, document.assertions))
      if (errors.length === 0) errors = takeUpToLimit(failedExpectations(scope, document.expectations))
      if (errors.length === 0) lints = takeUpToLimit(lintSchema(schema))
    }
  } catch (error) {
    errors = [toDiagnostic(error, { source, start: 0, end: 0 })]
  }
  const warnings = [...(document?.warnings ?? []), ...lints]
  return {
    errors: errors.slice(0, MAX_DIAGNOSTICS).map((diagnostic) => toReportedDiagnostic('error', diagnostic)),
    warnings: warnings.slice(0, MAX_DIAGNOSTICS).map((diagnostic) => toReportedDiagnostic('warning', diagnostic)),
    truncated: Math.max(errors.length, warnings.length) > MAX_DIAGNOSTICS,
    counts: {
      relationships: document?.relationships.length ?? 0,
      assertions: document?.assertions.filter(({ expected }) => expected !== 'conditional').length ?? 0,
      expectations: document?.expectations.length ?? 0,
    },
    scope,
  }
}

/**
 * Takes at most one more diagnostic than a report holds, so that the caller can tell whether the report is truncated.
 */
function takeUpToLimit(diagnostics: Iterable<Diagnostic>): Diagnostic[] {
  const taken: Diagnostic[] = []
  for (const diagnostic of diagnostics) if (taken.push(diagnostic) > MAX_DIAGNOSTICS) break
  return taken
}

/** Loads relationships into a new in-memory graph. They must already have been checked against the schema. */
export function createScope(schema: Schema, relationships: readonly Relationship[], nowMs: number): EvaluationScope {
  const plan = runToCompletion(Plan.of(schema, new SymbolTable()))
  const graph = new Graph(plan.symbols, 0)
  for (const relationship of relationships) graph.add(relationship, 0)
  return { plan, reader: new ResidentReader(graph, { revision: 0, mark: 1, nowMs }), nowMs, maxDepth: MAX_DEPTH }
}
