import { expect, test } from 'vitest'
import { seeded, times } from '../../test/support/seeded.js'
import { runToCompletion } from '../model/concurrency/coroutine.js'
import { idOfItem, sortedBy } from './sort.js'

test.for([0, 1, 13, 200, 2048, 5000])('%i ids sort as by comparison, and equal ones keep their order', (count) => {
  const below = seeded(count + 1)
  for (const pieces of [['a'], ['a', 'b'], ['', '|', '*', 'prefix-of-some-length/', '000000', 'Z']]) {
    const items = times(count, (place) => ({
      place,
      id: times(1 + below(14), () => pieces[below(pieces.length)]).join(''),
    }))
    expect(runToCompletion(sortedBy([...items], idOfItem))).toEqual(
      items.toSorted((a, b) => (a.id < b.id ? -1 : Number(a.id > b.id))),
    )
  }
})
