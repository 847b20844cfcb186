// Client-side paging for lookups and reads: it applies `limit` and `cursor`, across several backend calls if needed,
// and removes duplicate lookup results.

import type { Consistency } from '../engine/read/consistency.js'
import type { Batch, Paging } from '../engine/read/paging.js'
import type { LookupMatch } from '../evaluate/query.js'
import { CloveError, invalidArgumentError } from '../model/errors.js'
import { WILDCARD } from '../model/names.js'
import { toEngineConsistency, validateLimit } from './arguments.js'
import { toLookupResult } from './results.js'
import type { LookupResult, ReadOptions } from './types.js'

/** The largest limit that a server accepts by default. */
const MAX_RESULTS_PER_CALL = 1000

/**
 * Converts a backend's items to public results. `map` returns undefined to drop or defer an item, and `flush` returns
 * the deferred results at the end.
 */
export interface ResultMapper<T, Result> {
  map(item: T): Result | undefined
  flush?(): Result[]
}

/**
 * Adds the consistency to a backend's cursor. A server requires each page to repeat the first page's consistency, but
 * the client's default consistency changes with every write, so the public cursor has to carry it.
 */
function encodeCursor(consistency: Consistency, cursor: string): string {
  return `${consistency.mode}.${'token' in consistency ? consistency.token : ''}.${cursor}`
}

function decodeCursor(encoded: string): Pick<Paging, 'consistency' | 'cursor'> {
  const parts = /^(minimize_latency|fully_consistent|at_least_as_fresh|at_exact_snapshot)\.([^.]*)\.(.+)$/.exec(
    String(encoded),
  )
  if (!parts) throw new CloveError('invalid_cursor', 'invalid cursor: it is not one that a result gave')
  const [, mode, token, cursor] = parts
  return { consistency: (token ? { mode, token } : { mode }) as Consistency, cursor }
}

/**
 * Yields results in batches. Without a limit, it makes one backend call. With a limit, it keeps calling until it has
 * that many results or the backend has no more, and it adds a cursor to each result.
 */
export async function* paginate<T, Result extends object>(
  options: ReadOptions,
  defaultConsistency: Consistency,
  call: (paging: Paging) => AsyncIterable<Batch<T>>,
  mapper: ResultMapper<T, Result>,
): AsyncGenerator<readonly (Result & { readonly cursor?: string })[], void> {
  let remaining = validateLimit(options.limit)
  if (remaining === undefined && options.cursor !== undefined)
    throw invalidArgumentError('a cursor needs the limit of the call that gave it')
  const limit = remaining && Math.min(remaining, MAX_RESULTS_PER_CALL)
  let { consistency = defaultConsistency, cursor } =
    options.cursor === undefined
      ? { consistency: toEngineConsistency(options.consistency), cursor: undefined }
      : decodeCursor(options.cursor)
  for (;;) {
    let count = 0
    for await (const batch of call({ consistency, limit, cursor })) {
      const results: Result[] = []
      for (const item of batch.items) {
        const result = mapper.map(item)
        if (remaining === undefined) {
          if (result) results.push(result)
          continue
        }
        count++
        cursor = batch.cursorAfter(item)
        if (!result) continue
        results.push({ ...result, cursor: encodeCursor(consistency, cursor) })
        if (--remaining === 0) break
      }
      yield results
      if (remaining === 0) return
    }
    // A call that returns fewer items than `limit` was the last page.
    if (limit === undefined || count < limit) break
  }
  if (mapper.flush) yield mapper.flush()
}

/**
 * Returns a mapper that yields each id of a lookup once.
 *
 * Clove sends ids sorted and distinct, so no set is built until an id arrives out of order. SpiceDB sends one result
 * for each path, and may follow a conditional result with a yes for the same id. Conditional results are therefore
 * deferred to the end. A paged lookup cannot defer them, because its cursors depend on the server's order, so it yields
 * the id a second time, as a yes.
 */
export function dedupeLookupResults(
  includeConditional: boolean,
  isPaged: boolean,
): ResultMapper<LookupMatch, LookupResult> {
  const sortedIds: string[] = []
  let seenIds: Set<string> | undefined
  const conditionals = new Map<string, LookupMatch>()

  function isNew(id: string): boolean {
    if (!seenIds && id > (sortedIds.at(-1) ?? '')) return sortedIds.push(id) > 0
    seenIds ??= new Set(sortedIds.splice(0))
    return seenIds.size < seenIds.add(id).size
  }

  return {
    map(match) {
      const { id, answer } = match
      if (answer.kind === 'no' || (answer.kind === 'conditional' && !includeConditional)) return undefined
      if (answer.kind === 'conditional' && !isPaged)
        return void conditionals.set(id, mergeConditionals(conditionals.get(id), match))
      // Two wildcard results may have different exclusions, so neither is a duplicate of the other.
      if (id === WILDCARD) return toLookupResult(match)
      const isFirst = isNew(id)
      if (isFirst && answer.kind === 'conditional') conditionals.set(id, match)
      const isUpgrade = answer.kind === 'yes' && conditionals.delete(id)
      return isFirst || isUpgrade ? toLookupResult(match) : undefined
    },
    flush: () => [...conditionals.values()].filter(({ id }) => isNew(id)).map(toLookupResult),
  }
}

/** Merges two conditional results for one id. The result is missing the parameters of both, as a check would report. */
function mergeConditionals(earlier: LookupMatch | undefined, later: LookupMatch): LookupMatch {
  if (earlier?.answer.kind !== 'conditional' || later.answer.kind !== 'conditional') return later
  const missing = [...new Set([...earlier.answer.missing, ...later.answer.missing])]
  return { ...later, answer: { kind: 'conditional', missing } }
}
