import { onTestFinished } from 'vitest'
import { Engine } from '../../src/engine/engine.js'
import { formatRelationship, parseRelationship } from '../../src/model/relationship-text.js'
import { openMemoryStore } from '../../src/store/sqlite/open.js'

export const rel = parseRelationship
const updates = (operation) => (lines) => [lines].flat().map((line) => ({ operation, relationship: rel(line) }))
export const [create, touch, remove] = ['create', 'touch', 'delete'].map(updates)

export function parseQuery(text, context?) {
  const { resourceType, resourceId, relation, subjectType, subjectId, subjectRelation } = rel(text)
  return {
    resource: { type: resourceType, id: resourceId },
    permission: relation,
    subject: { type: subjectType, id: subjectId, relation: subjectRelation },
    context,
  }
}

export async function all(iterable) {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}

export const itemsOf = async (batches) => (await all(batches)).flatMap((batch) => batch.items)

/** An engine for the current test, with a clock that only the test moves, and calls that speak text. */
export async function testEngine(schema, lines = [], { store = undefined, ...settings } = {}) {
  const clock = { nowMs: Date.parse('2030-01-01T00:00:00Z') }
  const engine = await Engine.open(store ?? (await openMemoryStore()), { clock: () => clock.nowMs, ...settings })
  onTestFinished(() => engine.close())
  if (schema) await engine.bootstrap({ schema, relationships: lines.map(rel) })
  const label = ({ id, answer, excluded }) =>
    id + (answer.kind === 'conditional' ? '?' : '') + (excluded?.length ? ` - ${excluded.map(label).join(',')}` : '')
  return {
    engine,
    clock,
    write: (...groups) => engine.write({ updates: groups.flat() }),
    check: async (text, { context = undefined, consistency = undefined } = {}) =>
      (await engine.check(parseQuery(text, context), consistency)).value.kind,
    read: async (filter, paging?) => (await itemsOf(engine.read(filter, paging))).map(formatRelationship),
    /** The resource id in the text is ignored. */
    async resources(text, paging?) {
      const { resource, permission, subject } = parseQuery(text)
      return (await itemsOf(engine.lookupResources({ resourceType: resource.type, permission, subject }, paging))).map(
        label,
      )
    },
    /** The subject id in the text is ignored. */
    async subjects(text, paging?) {
      const { resource, permission, subject } = parseQuery(text)
      const request = { resource, permission, subjectType: subject.type, subjectRelation: subject.relation }
      return (await itemsOf(engine.lookupSubjects(request, paging))).map(label)
    },
  }
}
