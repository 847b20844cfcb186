import { Plan } from '../evaluate/plan.js'
import type { Scope } from '../evaluate/query.js'
import { Graph } from '../graph/graph.js'
import { ResidentReader } from '../graph/resident-reader.js'
import { Vocabulary } from '../graph/symbol-table.js'
import type { Relationship } from '../model/relationship.js'
import { finish } from '../model/concurrency/coroutine.js'
import { compileSources } from '../schema/compile.js'
import type { ImportReader } from '../schema/imports.js'
import type { Schema } from '../schema/schema.js'
import type { Source } from '../schema/source.js'
import { failedAssertions } from './assertions.js'
import { parseDocument, type ReadOptions, requireSchema, type ValidationDocument } from './document.js'
import { failedExpectations } from './expectations.js'
import { type Finding, findingOf, type Remark, remarkOf } from './diagnostic.js'
import { lintSchema } from './lints.js'
import { misfits } from './relationships.js'

export interface ValidateOptions extends ReadOptions {
  /** Without it, `import` is refused. */
  readonly readImport?: ImportReader
  /** The time by which expiry is judged. By default, now. */
  readonly nowMs?: number
}

export interface Report {
  /** Those of the first stage that failed. The file is valid if there are none. */
  readonly errors: readonly Finding[]
  readonly warnings: readonly Finding[]
  /** Set if there were more errors or warnings than a report holds. */
  readonly truncated: boolean
  /** As zed counts them: `assertions` leaves out `assertCaveated`, and `expectations` counts keys. */
  readonly counts: { readonly relationships: number; readonly assertions: number; readonly expectations: number }
  /** For further questions, such as `expectedRelations`. Absent if the schema or a relationship is at fault. */
  readonly scope?: Scope
}

export const MOST_FINDINGS = 100
/** A server's default. */
const MAX_DEPTH = 1000

/** Checks schema, relationships, assertions, expected relations and lints, and stops after a stage that fails. */
export function validate(source: Source, options: ValidateOptions = {}): Report {
  let document: ValidationDocument | undefined
  let scope: Scope | undefined
  let lints: Remark[] = []
  let errors: Remark[]
  try {
    document = parseDocument(source, options)
    const schema = compileSources([requireSchema(document)], options.readImport)
    errors = firstOf(misfits(schema, document.relationships))
    if (errors.length === 0) {
      const relationships = document.relationships.map(({ relationship }) => relationship)
      scope = scopeOf(schema, relationships, options.nowMs ?? Date.now())
      errors = firstOf(failedAssertions(scope, document.assertions))
      if (errors.length === 0) errors = firstOf(failedExpectations(scope, document.expectations))
      if (errors.length === 0) lints = firstOf(lintSchema(schema))
    }
  } catch (error) {
    errors = [remarkOf(error, { source, start: 0, end: 0 })]
  }
  const warnings = [...(document?.warnings ?? []), ...lints]
  return {
    errors: errors.slice(0, MOST_FINDINGS).map((remark) => findingOf('error', remark)),
    warnings: warnings.slice(0, MOST_FINDINGS).map((remark) => findingOf('warning', remark)),
    truncated: Math.max(errors.length, warnings.length) > MOST_FINDINGS,
    counts: {
      relationships: document?.relationships.length ?? 0,
      assertions: document?.assertions.filter(({ expected }) => expected !== 'conditional').length ?? 0,
      expectations: document?.expectations.length ?? 0,
    },
    scope,
  }
}

/** One more than a report holds, to tell whether it holds all. */
function firstOf(remarks: Iterable<Remark>): Remark[] {
  const taken: Remark[] = []
  for (const remark of remarks) if (taken.push(remark) > MOST_FINDINGS) break
  return taken
}

/** Loads relationships that fit the schema into a graph of their own. */
export function scopeOf(schema: Schema, relationships: readonly Relationship[], nowMs: number): Scope {
  const plan = finish(Plan.of(schema, new Vocabulary()))
  const graph = new Graph(plan.vocabulary, 0)
  for (const relationship of relationships) graph.add(relationship, 0)
  return { plan, reader: new ResidentReader(graph, { revision: 0, mark: 1, nowMs }), nowMs, maxDepth: MAX_DEPTH }
}
