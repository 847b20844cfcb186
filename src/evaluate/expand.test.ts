import { expect, test } from 'vitest'
import { parseQuery, testEngine } from '../../test/support/engine.js'
import { times } from '../../test/support/seeded.js'

const SCHEMA = `use self
caveat open(today bool) { today }
definition user {}
definition doc {
  relation viewer: user | user:* | user with open | doc#viewer
  relation parent: doc | user
  permission alias = viewer
  permission mixed = (viewer + parent->alias + nil + self) - (viewer & parent.all(viewer))
  permission inherited = viewer + parent->inherited
}`

function show(tree) {
  const label = `${tree.object.id}#${tree.relation}`
  if (tree.kind !== 'leaf') return { [`${label} ${tree.kind}`]: tree.children.map(show) }
  return `${label} [${tree.subjects.map(({ type, id, relation }) => `${type}:${id}${relation && `#${relation}`}`)}]`
}

async function expanded(lines, target) {
  const { engine } = await testEngine(SCHEMA, lines)
  return show((await engine.expand(parseQuery(`${target}@user:any`))).value)
}

test('a tree follows permissions and arrows, and stops at relations', async () => {
  const lines = [
    'doc:a#viewer@user:zoe[open]',
    'doc:a#viewer@user:*',
    'doc:a#viewer@doc:b#viewer',
    'doc:a#parent@doc:b',
    'doc:a#parent@user:c',
    'doc:b#viewer@user:yan',
  ]
  const viewers = 'a#viewer [user:*,doc:b#viewer,user:zoe]'
  expect(await expanded(lines, 'doc:a#viewer')).toEqual(viewers)
  expect(await expanded(lines, 'doc:a#alias')).toEqual({ 'a#alias union': [viewers] })
  expect(await expanded(lines, 'doc:a#mixed')).toEqual({
    'a#mixed exclusion': [
      {
        'a#mixed union': [
          viewers,
          { 'a#mixed union': [{ 'b#alias union': ['b#viewer [user:yan]'] }, 'a#mixed []'] },
          'a#mixed []',
          'a#mixed [doc:a]',
        ],
      },
      { 'a#mixed intersection': [viewers, { 'a#mixed intersection': ['b#viewer [user:yan]', 'a#mixed []'] }] },
    ],
  })
})

test('a cycle ends in an empty leaf', async () => {
  expect(await expanded(['doc:a#parent@doc:a'], 'doc:a#inherited')).toEqual({
    'a#inherited union': ['a#viewer []', { 'a#inherited union': ['a#inherited []'] }],
  })
})

test('a tree too large to send is refused', async () => {
  const lattice = times(40, (n) =>
    times(4, (way) => `doc:${'ab'[way >> 1]}${n}#parent@doc:${'ab'[way & 1]}${n + 1}`),
  ).flat()
  await expect(expanded(lattice, 'doc:a0#inherited')).rejects.toMatchObject({ code: 'resource_exhausted' })
})
