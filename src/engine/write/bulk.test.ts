import { describe, expect, test } from 'vitest'
import { all, rel, remove, testEngine, touch } from '../../../test/support/engine.js'
import { times } from '../../../test/support/seeded.js'
import { formatRelationship } from '../../model/relationship-text.js'

const schemaWith = (viewer) => `use expiration
definition user {}
definition team { relation member: user }
definition doc { relation viewer: ${viewer} }`
const SCHEMA = schemaWith('user | user with expiration')
const ann = 'doc:a#viewer@user:ann'
const EXPIRED = '[expiration:2020-01-01T00:00:00Z]'
const docs = { resourceType: 'doc' }
// More than the spool keeps in memory.
const many = times(9000, (n) => `doc:d${String(n).padStart(4, '0')}#viewer@user:ann`)

/** Each step is a list of relationships, or something to do before the next. */
async function* stream(...steps) {
  for (const step of steps) {
    if (Array.isArray(step)) yield step.map(rel)
    else await step()
  }
}

describe('import', () => {
  test('lands whole and at once, and holds up no writer while it arrives', async () => {
    const { engine, write, read } = await testEngine(SCHEMA, [many[7] + EXPIRED])
    const meanwhile = async () => {
      await write(touch(ann))
      expect(await read(docs)).toEqual([ann])
    }
    const { value, token } = await engine.import(stream(many.slice(0, 8000), meanwhile, [], many.slice(8000)))
    expect(value).toBe(9000)
    expect(await read(docs, { consistency: { mode: 'at_exact_snapshot', token } })).toEqual([ann, ...many])
  })

  const lost = 'doc:b#viewer@user:bob'
  test.each([
    ['the stream breaks', () => [() => Promise.reject({ code: 'cut' })], 'cut'],
    ['one exists', () => [[ann]], 'already_exists'],
    [
      'one is written meanwhile',
      ({ write }) => [() => write(touch('team:x#member@user:bob')), ['team:x#member@user:bob']],
      'already_exists',
    ],
    ['one repeats nearby', () => [[lost, lost]], 'already_exists'],
    ['one repeats far away', () => [[many[0]]], 'already_exists'],
    ['an expired one repeats', () => [[lost + EXPIRED], many.map((line) => `${line}x`), [lost]], 'already_exists'],
    ['one does not fit the schema', () => [['doc:b#viewer@team:x']], 'invalid_subject_type'],
    [
      'the schema narrows meanwhile',
      ({ engine }) => [[lost + EXPIRED], () => engine.writeSchema(schemaWith('user'))],
      'invalid_subject_type',
    ],
  ])('leaves nothing if %s', async (_, rest, code) => {
    const db = await testEngine(SCHEMA, [ann])
    await expect(db.engine.import(stream(many, ...rest(db)))).rejects.toMatchObject({ code })
    expect([await db.read(docs), await db.check(many[0])]).toEqual([[ann], 'no'])
  })
})

describe('export', () => {
  test('gives one snapshot in pages of one type, and resumes after any of them', async () => {
    const lines = [...many.slice(0, 7), 'team:x#member@user:ann', 'team:y#member@user:ann']
    const { engine, write } = await testEngine(SCHEMA, [...lines, ann + EXPIRED])
    const pages = await all(engine.export(undefined, { limit: 3 }))
    expect(pages.map(({ items }) => items.length)).toEqual([3, 3, 1, 2])
    await write(remove(lines), touch('team:z#member@user:ann'))
    for (const [index, { items, cursorAfter }] of pages.entries()) {
      const rest = await all(engine.export(undefined, { cursor: cursorAfter(items.at(-1)) }))
      expect([...pages.slice(0, index + 1), ...rest].flatMap((page) => page.items.map(formatRelationship))).toEqual(
        lines,
      )
    }
    expect(await all(engine.export(docs))).toEqual([])
  })
})

test('a counter counts what is live at head', async () => {
  const { engine, write } = await testEngine(SCHEMA, [...many.slice(0, 2000), ann + EXPIRED, 'team:x#member@user:ann'])
  await engine.setCounter('documents', docs)
  await expect(engine.setCounter('documents', docs)).rejects.toMatchObject({ code: 'counter_exists' })
  await expect(engine.setCounter('others', { resourceType: 'nope' })).rejects.toMatchObject({
    code: 'unknown_definition',
  })
  const token = await write(remove(many[0]))
  expect(await engine.count('documents')).toEqual({ value: 1999, token })
  await engine.setCounter('documents', undefined)
  for (const attempt of [() => engine.count('documents'), () => engine.setCounter('documents', undefined)]) {
    await expect(attempt()).rejects.toMatchObject({ code: 'unknown_counter', details: { counter_name: 'documents' } })
  }
})
