// The playground's `QueryBackend`: it answers checks and lookups in the browser, with the same evaluator as the server.
// It serves the query tabs. Assertions are checked in analysis.ts.

import { lookupResources } from '../../evaluate/lookup/lookup-resources.js'
import { lookupSubjects } from '../../evaluate/lookup/lookup-subjects.js'
import type { ResultList } from '../../evaluate/lookup/result-list.js'
import type { EvaluationScope, LookupMatch } from '../../evaluate/query.js'
import { type TraceStep, traceMany } from '../../evaluate/trace.js'
import { runToCompletion } from '../../model/concurrency/coroutine.js'
import { CloveError, invalidArgumentError } from '../../model/errors.js'
import type { Schema } from '../../schema/schema.js'
import { PAGE_SIZE, type Page, type QueryBackend, type Step } from '../queries/query-backend.js'

function toStep({ resource, name, outcome, caveats, gate, repeat, children }: TraceStep): Step {
  const hasFailed = outcome instanceof CloveError
  return {
    ...resource,
    name,
    result: hasFailed ? 'error' : outcome.kind,
    caveats: [...new Set(caveats.map((caveat) => caveat.name))],
    missing: !hasFailed && outcome.kind === 'conditional' ? outcome.missing : [],
    gate,
    repeat,
    steps: children.map(toStep),
  }
}

function toPage(all: ResultList, cursor = '0'): Page<LookupMatch> {
  const end = Number(cursor) + PAGE_SIZE
  return { items: all.slice(Number(cursor), end), next: end < all.length ? String(end) : undefined }
}

/** `scope` is undefined while the schema or the relationships are invalid, and every query then fails. */
export function createLocalBackend(schema: Schema | undefined, scope: EvaluationScope | undefined): QueryBackend {
  function requireScope(): EvaluationScope {
    if (scope) return scope
    throw invalidArgumentError(
      `there is no answer until the mistakes in the ${schema ? 'relationships' : 'schema'} are mended`,
    )
  }
  return {
    schema,
    async explain(query) {
      const [root] = runToCompletion(traceMany(requireScope(), [query]))
      if (root instanceof CloveError) throw root
      if (root.outcome instanceof CloveError) throw root.outcome
      return { ...toStep(root), schema }
    },
    lookupSubjects: async (query, cursor) => toPage(runToCompletion(lookupSubjects(requireScope(), query)), cursor),
    lookupResources: async (query, cursor) => toPage(runToCompletion(lookupResources(requireScope(), query)), cursor),
  }
}
