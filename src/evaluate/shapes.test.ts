import { describe, expect, test } from 'vitest'
import { parseQuery, rel, testEngine } from '../../test/support/engine.js'
import { times } from '../../test/support/seeded.js'
import { Graph } from '../graph/graph.js'
import { ResidentReader } from '../graph/resident-reader.js'
import { SymbolTable } from '../graph/symbol-table.js'
import { runToCompletion } from '../model/concurrency/coroutine.js'
import { compileSchema } from '../schema/compile.js'
import { check, checkMany } from './check/check.js'
import { lookupResources } from './lookup/lookup-resources.js'
import { lookupSubjects } from './lookup/lookup-subjects.js'
import { Plan } from './plan.js'

const SCHEMA = `caveat open(today bool) { today }
definition user {}
definition group { relation member: user | user with open | group#member }
definition folder {
  relation parent: folder
  relation viewer: user | group#member
  relation banned: user
  permission view = (viewer + parent->view) - banned
  permission unanimous = viewer + parent.all(unanimous)
  permission contrary = viewer - parent->contrary
}`

/** A scope that counts how often the graph is read, which is how these tests see cost without a clock. */
function counted(lines) {
  const plan = runToCompletion(Plan.of(compileSchema(SCHEMA), new SymbolTable()))
  const graph = new Graph(plan.symbols, 0)
  for (const line of lines) graph.add(rel(line), 0)
  const reader = new ResidentReader(graph, { revision: 0, nowMs: 0 })
  let reads = 0
  for (const name of ['find', 'firstFrom', 'nextFrom', 'firstTo', 'nextTo']) {
    const read = reader[name].bind(reader)
    reader[name] = (...parts) => ++reads && read(...parts)
  }
  return (run, asked) => {
    reads = 0
    return { result: runToCompletion(run({ plan, reader, maxDepth: 1000 }, asked)), reads }
  }
}
const ann = { type: 'user', id: 'ann', relation: '' }
const folderChain = (length) => [
  ...times(length, (n) => `folder:f${n}#parent@folder:f${n + 1}`),
  `folder:f${length}#viewer@user:ann`,
]
const groupChain = (length) => [
  ...times(length, (n) => `group:g${n}#member@group:g${n + 1}#member`),
  `group:g${length}#member@user:ann`,
]

describe.each([
  ['folder:f0#view', folderChain],
  ['folder:f0#unanimous', folderChain],
  ['group:g0#member', groupChain],
])('a chain under %s', (target, chain) => {
  test('resolves 1,000 deep', async () => {
    const db = await testEngine(SCHEMA, chain(1000))
    expect([await db.check(`${target}@user:ann`), await db.check(`${target}@user:bob`)]).toEqual(['yes', 'no'])
    expect(await db.resources(`${target}@user:ann`)).toHaveLength(1001)
    expect(await db.subjects(`${target}@user:any`)).toEqual(['ann'])
  })

  test('is an error one deeper, however it is asked', async () => {
    const db = await testEngine(SCHEMA, chain(1001))
    for (const ask of [db.check, db.resources, db.subjects]) {
      await expect(ask(`${target}@user:ann`)).rejects.toMatchObject({ code: 'depth_exceeded' })
    }
    const bottomUp = [600, 1, 0].map((n) => parseQuery(`${target.replace('0', n)}@user:ann`))
    const { value } = await db.engine.checkMany(bottomUp)
    expect(value.map((result) => result.kind ?? result.code)).toEqual(['yes', 'yes', 'depth_exceeded'])
  })

  test('needs no stack at any limit', async () => {
    const db = await testEngine(SCHEMA, chain(30_000), { maxDepth: 50_000 })
    expect(await db.check(`${target}@user:ann`)).toBe('yes')
  })
})

test('depth is the shortest way, so a long ring with a hub is within the limit', async () => {
  const ring = times(3000, (n) => [
    `group:g${n}#member@group:g${(n + 1) % 3000}#member`,
    `group:hub#member@group:g${n}#member`,
  ])
  const db = await testEngine(SCHEMA, [...ring.flat(), 'group:g7#member@user:ann[open]'])
  expect([await db.check('group:hub#member@user:ann'), await db.check('group:hub#member@user:bob')]).toEqual([
    'conditional',
    'no',
  ])
})

describe('cost grows with the size of the graph, not with its paths', () => {
  const dense = times(60, (a) => times(60, (b) => `group:g${a}#member@group:g${b}#member`)).flat()
  const layers = times(60, (n) =>
    times(4, (way) => `folder:${'ab'[way >> 1]}${n}#parent@folder:${'ab'[way & 1]}${n + 1}`),
  ).flat()
  const bottom = ['folder:a60#viewer@user:ann', 'folder:b60#viewer@user:ann']

  test.each([
    ['a densely cyclic group graph', [...dense, 'group:g59#member@user:ann'], 'group:g0#member', 'yes', 60],
    ['the same under a caveat', [...dense, 'group:g59#member@user:ann[open]'], 'group:g0#member', 'conditional', 60],
    ['a diamond lattice', [...layers, ...bottom], 'folder:a0#view', 'yes', 122],
    ['a diamond lattice under .all', [...layers, ...bottom], 'folder:a0#unanimous', 'yes', 122],
  ])('%s', (_, lines, target, answer, resourceCount) => {
    const ask = counted([...lines, 'group:g1#member@user:bob[open:{"today":false}]'])
    const { resource, permission } = parseQuery(`${target}@user:ann`)
    const runs = [
      ask(check, parseQuery(`${target}@user:ann`)),
      ask(check, parseQuery(`${target}@user:bob`)),
      ask(lookupResources, { resourceType: resource.type, permission, subject: ann }),
      ask(lookupSubjects, { resource, permission, subjectType: 'user', subjectRelation: '' }),
    ]
    expect(runs.map(({ result }) => result.kind ?? result.length)).toEqual([answer, 'no', resourceCount, 1])
    for (const { reads } of runs) expect(reads).toBeLessThan(20 * lines.length)
  })
})

test('a wide fan-out is walked from the smaller side', () => {
  const ask = counted([
    ...times(10_000, (n) => `folder:shared#viewer@group:g${n}#member`),
    ...times(10_000, (n) => `group:big#member@user:u${n}`),
    'group:g5000#member@group:big#member',
  ])
  for (const [text, answer] of [
    ['group:big#member@user:u17', 'yes'],
    ['folder:shared#view@user:u17', 'yes'],
    ['folder:shared#view@user:out', 'no'],
  ]) {
    const { result, reads } = ask(check, parseQuery(text))
    expect([result.kind, reads < 300], text).toEqual([answer, true])
  }
})

test('the items of a bulk check share their work', () => {
  const ask = counted([...folderChain(200), ...times(100, (n) => `folder:leaf${n}#parent@folder:f0`)])
  const one = ask(check, parseQuery('folder:leaf0#view@user:ann'))
  const many = ask(
    checkMany,
    times(100, (n) => parseQuery(`folder:leaf${n}#view@user:ann`)),
  )
  expect(many.result).toEqual(times(100, () => ({ kind: 'yes' })))
  expect(many.reads).toBeLessThan(3 * one.reads)
})

test('a cycle through an exclusion is an error, never yes', async () => {
  const db = await testEngine(SCHEMA, [
    'folder:a#parent@folder:b',
    'folder:b#parent@folder:a',
    'folder:a#viewer@user:ann',
    'folder:b#viewer@user:ann',
  ])
  const expand = () => db.engine.expand(parseQuery('folder:a#contrary@user:ann'))
  for (const ask of [db.check, db.resources, db.subjects, expand]) {
    await expect(ask('folder:a#contrary@user:ann')).rejects.toMatchObject({ code: 'exclusion_cycle' })
  }
  expect(await db.check('folder:a#contrary@user:bob')).toBe('no')
})
