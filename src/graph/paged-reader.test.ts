import { expect, test } from 'vitest'
import { rel } from '../../test/support/engine.js'
import { PagedReader } from './paged-reader.js'
import { NONE } from './reader.js'
import { SymbolTable } from './symbol-table.js'

test('an object has none of the edges of its namesake of another type, at either end', () => {
  const [symbols, stored] = [new SymbolTable(), rel('doc:plan#viewer@user:ann')]
  const kind = symbols.kindOf(stored)
  const reader = new PagedReader({ revision: 1, nowMs: 0 }, undefined)
  const object = (type, id) => reader.object(symbols.typeId(type), id)
  const [doc, user] = [object('doc', 'plan'), object('user', 'ann')]
  const [folder, robot] = [object('folder', 'plan'), object('robot', 'ann')]
  const found = (resource, subject) =>
    [reader.firstFrom(resource, kind), reader.firstTo(subject, kind), reader.find(resource, kind, subject)].map(
      (edge) => edge !== NONE,
    )
  found(doc, user)
  for (const miss of reader.takeMisses()) Array.from(reader.load(miss, [stored]))

  expect(found(doc, user)).toEqual([true, true, true])
  expect(found(folder, user)).toEqual([false, true, false])
  expect(found(doc, robot)).toEqual([true, false, false])
})
