// Disagreements that the generated histories once found, each cut down to what it takes.
import { expect, onTestFinished, test } from 'vitest'
import { Engine } from '../../src/engine/engine.js'
import { parseRelationship } from '../../src/model/relationship-text.js'
import { openMemoryStore } from '../../src/store/sqlite/open.js'

/** The users who may view doc:plan. */
async function viewersOf(definitions, lines, options = {}) {
  const engine = await Engine.open(await openMemoryStore(), options)
  onTestFinished(() => engine.close())
  await engine.bootstrap({ schema: `definition user {} ${definitions}`, relationships: lines.map(parseRelationship) })
  const ids: string[] = []
  const query = {
    resource: { type: 'doc', id: 'plan' },
    permission: 'view',
    subjectType: 'user',
    subjectRelation: '',
  }
  for await (const { items } of engine.lookupSubjects(query)) ids.push(...items.map(({ id }) => id))
  return ids
}

test('a subject that is spared from a subtracted wildcard is named, even beside another wildcard', async () => {
  const definitions = `
    definition doc {
      relation public: user:*
      relation spared: user
      permission view = public + (public - (public - spared))
    }`
  expect(await viewersOf(definitions, ['doc:plan#public@user:*', 'doc:plan#spared@user:ana'])).toEqual(['*', 'ana'])
})

test('a paged graph does not take a subject for its namesake of another type', async () => {
  const definitions = `
    definition robot {}
    definition doc {
      relation reader: user:* | robot
      relation banned: user
      permission view = reader + (reader - banned)
    }`
  const lines = ['doc:plan#reader@user:*', 'doc:plan#reader@robot:ana', 'doc:plan#banned@user:ana']
  expect(await viewersOf(definitions, lines, { memoryBudgetBytes: 1e6 })).toEqual(['*'])
})
