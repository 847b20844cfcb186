import type { Consistency } from '../engine/consistency.js'
import type { Batch, Paging } from '../engine/read/paging.js'
import type { Found } from '../evaluate/query.js'
import { CloveError } from '../model/errors.js'
import { WILDCARD } from '../model/names.js'
import { invalid } from '../model/options.js'
import { consistencyFrom, limitFrom } from './arguments.js'
import { lookupResultOf } from './results.js'
import type { LookupResult, ReadOptions } from './types.js'

/** The largest limit that a server takes by default. */
const MOST_PER_CALL = 1000

/** Chooses what to show of a call's items. It may hold some back until the end. */
export interface Selection<T, Shown> {
  show(item: T): Shown | undefined
  rest?(): Shown[]
}

// A server wants a cursor's consistency repeated, but the default one moves with each write. So ours carries it.
function wrap(consistency: Consistency, cursor: string): string {
  return `${consistency.mode}.${'token' in consistency ? consistency.token : ''}.${cursor}`
}

function unwrap(wrapped: string): Pick<Paging, 'consistency' | 'cursor'> {
  const parts = /^(minimize_latency|fully_consistent|at_least_as_fresh|at_exact_snapshot)\.([^.]*)\.(.+)$/.exec(
    String(wrapped),
  )
  if (!parts) throw new CloveError('invalid_cursor', 'invalid cursor: it is not one that a result gave')
  const [, mode, token, cursor] = parts
  return { consistency: (token ? { mode, token } : { mode }) as Consistency, cursor }
}

/** Gives, in batches, one call's results or, with a limit, as many calls' as it takes to show that many. */
export async function* paged<T, Shown extends object>(
  options: ReadOptions,
  ownWrites: Consistency,
  call: (paging: Paging) => AsyncIterable<Batch<T>>,
  selection: Selection<T, Shown>,
): AsyncGenerator<readonly (Shown & { readonly cursor?: string })[], void> {
  let wanted = limitFrom(options.limit)
  if (wanted === undefined && options.cursor !== undefined)
    throw invalid('a cursor needs the limit of the call that gave it')
  const limit = wanted && Math.min(wanted, MOST_PER_CALL)
  let { consistency = ownWrites, cursor } =
    options.cursor === undefined
      ? { consistency: consistencyFrom(options.consistency), cursor: undefined }
      : unwrap(options.cursor)
  for (let count = limit ?? 0; count >= (limit ?? 0); ) {
    count = 0
    for await (const batch of call({ consistency, limit, cursor })) {
      const shown: Shown[] = []
      for (const item of batch.items) {
        const result = selection.show(item)
        if (wanted === undefined) {
          if (result) shown.push(result)
          continue
        }
        count++
        cursor = batch.cursorAfter(item)
        if (!result) continue
        shown.push({ ...result, cursor: wrap(consistency, cursor) })
        if (--wanted === 0) break
      }
      yield shown
      if (wanted === 0) return
    }
    if (limit === undefined) break
  }
  if (selection.rest) yield selection.rest()
}

/**
 * Shows each id once. Clove sends them sorted and distinct, which needs no set to verify. SpiceDB sends one result for
 * each path, and may follow a conditional with a yes. So conditionals are held back until the end, except in pages,
 * whose cursors need the server's order: there the id is shown a second time, as a yes.
 */
export function eachOnce(includeConditional: boolean, inPages: boolean): Selection<Found, LookupResult> {
  const inOrder: string[] = []
  let shown: Set<string> | undefined
  const conditionals = new Map<string, Found>()

  function isNew(id: string): boolean {
    if (!shown && id > (inOrder.at(-1) ?? '')) return inOrder.push(id) > 0
    shown ??= new Set(inOrder.splice(0))
    return shown.size < shown.add(id).size
  }

  return {
    show(found) {
      const { id, answer } = found
      if (answer.kind === 'no' || (answer.kind === 'conditional' && !includeConditional)) return undefined
      if (answer.kind === 'conditional' && !inPages)
        return void conditionals.set(id, merged(conditionals.get(id), found))
      // Two wildcards may differ in their exclusions, so neither stands for the other.
      if (id === WILDCARD) return lookupResultOf(found)
      const isFirst = isNew(id)
      if (isFirst && answer.kind === 'conditional') conditionals.set(id, found)
      const isUpgrade = answer.kind === 'yes' && conditionals.delete(id)
      return isFirst || isUpgrade ? lookupResultOf(found) : undefined
    },
    rest: () => [...conditionals.values()].filter(({ id }) => isNew(id)).map(lookupResultOf),
  }
}

/** Two conditional paths to one id: it lacks the parameters of both, as a check would say. */
function merged(earlier: Found | undefined, later: Found): Found {
  if (earlier?.answer.kind !== 'conditional' || later.answer.kind !== 'conditional') return later
  const missing = [...new Set([...earlier.answer.missing, ...later.answer.missing])]
  return { ...later, answer: { kind: 'conditional', missing } }
}
