import type { Listing } from '../../evaluate/lookup/result-list.js'
import { lookupResources } from '../../evaluate/lookup/lookup-resources.js'
import { lookupSubjects } from '../../evaluate/lookup/lookup-subjects.js'
import type { Found, Scope } from '../../evaluate/query.js'
import { type TraceStep, traceMany } from '../../evaluate/trace.js'
import { CloveError } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { finish } from '../../model/concurrency/coroutine.js'
import type { Schema } from '../../schema/schema.js'
import { type Oracle, PAGE_ITEMS, type Page, type Step } from '../queries/query-backend.js'

function stepOf({ resource, name, outcome, caveats, gate, repeat, children }: TraceStep): Step {
  const failed = outcome instanceof CloveError
  return {
    ...resource,
    name,
    result: failed ? 'error' : outcome.kind,
    caveats: [...new Set(caveats.map((caveat) => caveat.name))],
    missing: !failed && outcome.kind === 'conditional' ? outcome.missing : [],
    gate,
    repeat,
    steps: children.map(stepOf),
  }
}

function pageOf(all: Listing, cursor = '0'): Page<Found> {
  const end = Number(cursor) + PAGE_ITEMS
  return { items: all.slice(Number(cursor), end), next: end < all.length ? String(end) : undefined }
}

/** Answers with the evaluator that the server uses, running in this page. */
export function localOracle(schema: Schema | undefined, scope: Scope | undefined): Oracle {
  function ready(): Scope {
    if (scope) return scope
    throw invalid(`there is no answer until the mistakes in the ${schema ? 'relationships' : 'schema'} are mended`)
  }
  return {
    schema,
    async explain(question) {
      const [root] = finish(traceMany(ready(), [question]))
      if (root instanceof CloveError) throw root
      if (root.outcome instanceof CloveError) throw root.outcome
      return { ...stepOf(root), schema }
    },
    subjects: async (question, cursor) => pageOf(finish(lookupSubjects(ready(), question)), cursor),
    resources: async (question, cursor) => pageOf(finish(lookupResources(ready(), question)), cursor),
  }
}
