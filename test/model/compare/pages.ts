import type { Batch, LookupPaging as Paging } from '../../../src/engine/read/paging.js'
import { CloveError } from '../../../src/model/errors.js'
import { type Comparison, resultOrError } from './comparison.js'
import type { Snapshot, Trial } from './trial.js'

type Call<T> = (paging: Paging) => AsyncIterable<Batch<T>>

interface Page<T> {
  readonly items: readonly T[]
  readonly cursor?: string
}

export async function readWhole<T>(
  call: Call<T>,
  { consistency, assuming }: Snapshot,
): Promise<readonly T[] | CloveError> {
  const page = await resultOrError(readPage(call, { consistency, assuming }))
  return page instanceof CloveError ? page : page.items
}

/** Pages through a call while history moves on. The pages must add up to `whole`, its result before any of that. */
export async function comparePages<T extends object>(
  trial: Trial,
  snapshot: Snapshot,
  comparison: Comparison,
  call: Call<T>,
  whole: readonly T[],
): Promise<void> {
  const { random, coverage } = trial
  const limit = random.between(1, 2) + Math.floor(whole.length / 4)
  const rest = [...whole]
  for (let cursor: string | undefined; ; ) {
    const result = await resultOrError(
      readPage(call, { consistency: snapshot.consistency, assuming: snapshot.assuming, limit, cursor }),
    )
    if (!trial.isInWindow(snapshot)) return comparison.expectError(result, ['revision_out_of_range'])
    const page = comparison.expectSuccess(result)
    const startsWithWildcard = rest.length > 0 && 'id' in rest[0] && rest[0].id === '*'
    comparison.equal(page.items, rest.splice(0, limit + Number(startsWithWildcard)), `a page of ${limit}`)
    if (cursor !== undefined) coverage.add('later page')
    if (page.items.length < limit) return
    cursor = page.cursor
    if (random.chance(0.5)) await trial.advance()
  }
}

async function readPage<T>(call: Call<T>, paging: Paging): Promise<Page<T>> {
  const items: T[] = []
  let cursor: string | undefined
  for await (const batch of call(paging)) {
    items.push(...batch.items)
    cursor = batch.cursorAfter(items[items.length - 1])
  }
  return { items, cursor }
}
