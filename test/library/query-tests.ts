import { expect, test } from 'vitest'
import { all } from '../support/engine.js'
import { failure } from './clients.js'

const ids = async (results) => (await all(results)).map(({ id }) => id)
const GRAPH = [
  'group:eng#member@user:bo',
  'folder:root#viewer@user:di',
  'folder:work#parent@folder:root',
  'page:a#parent@folder:work',
  'page:a#author@user:ann',
  'page:a#viewer@group:eng#member',
  'page:a#viewer@user:cy[on_floor:{"floor":2}]',
  'page:b#viewer@user:*',
  'page:b#banned@user:bo',
]

/** Declares the tests of checks and lookups, for one client factory. */
export function queryTests({ openWith, openEmpty }) {
  test('`can` is true only for a definite yes', async () => {
    const { can, check } = await openWith(...GRAPH)
    expect(await can('page:a', 'view', 'user:bo')).toBe(true)
    expect(await can('page:a', 'view', 'group:eng#member')).toBe(true)
    expect(await can('page:b', 'view', 'user:bo')).toBe(false)
    expect(await can('page:a', 'view', 'user:cy')).toBe(false)
    expect(await check('page:a', 'view', 'user:cy')).toEqual({
      result: 'conditional',
      missing: ['badge'],
      token: expect.any(String),
    })
    expect(await can('page:a', 'view', 'user:cy', { context: { badge: 2n } })).toBe(true)
    expect(await can('page:a', 'view', 'user:cy', { context: { badge: 3, floor: 3 } })).toBe(false)
  })

  test.for([
    [['page:a', 'veiw', 'user:bo'], 'unknown_relation', /veiw/],
    [['pgae:a', 'view', 'user:bo'], 'unknown_definition', /pgae/],
    [['page', 'view', 'user:bo'], 'invalid_argument', /type:id/],
    [['page:b', 'view', undefined], 'invalid_argument', /subject/],
    [['page:b', '', 'user:bo'], 'unknown_relation', /./],
    [['page:b', 'view', 'user:*'], 'wildcard_not_allowed', /./],
    [['page:b', 'view', 'user:a b'], 'invalid_argument', /./],
    [['page:a', 'view', 'user:cy', { context: { badge: 'x' } }], 'caveat_parameter', /badge/],
    [['page:a', 'view', 'user:cy', { context: { badge: Number.NaN } }], 'invalid_argument', /badge/],
    [['page:a', 'view', 'user:bo', { asuming: [] }], 'invalid_argument', /did you mean `assuming`/],
    [['page:a', 'view', 'user:bo', { consistency: 'full' }], 'invalid_argument', /fully_consistent/],
    [['page:a', 'view', 'user:bo', { signal: AbortSignal.abort() }], 'cancelled', /./],
  ])('a bad query is an error, never an answer: %j', async ([query, code, message]) => {
    await expect((await openWith(...GRAPH)).can(...query)).rejects.toMatchObject(failure(code, message))
  })

  test('an old token shows the old answer', async () => {
    const db = await openWith()
    const { token } = await db.write({ touch: ['page:a#author@user:ann'] })
    await db.write({ delete: ['page:a#author@user:ann'] })
    expect(await db.can('page:a', 'edit', 'user:ann', { consistency: { atExactSnapshot: token } })).toBe(true)
    expect(await db.can('page:a', 'edit', 'user:ann', { consistency: { atLeastAsFresh: token } })).toBe(false)
  })

  test('a bulk check keeps its order, and a bad query fails alone', async () => {
    const db = await openWith(...GRAPH)
    const ask = (resource, subject, more?) => ({ resource, permission: 'view', subject, ...more })
    const results = await db.checkMany(
      [
        ask('page:a', 'user:bo'),
        ask('page:a b', 'user:bo'),
        ask('page:b', 'user:bo'),
        ask('nope:a', 'user:bo'),
        ask('page:a', 'user:cy'),
        ask('page:a', 'user:cy', { context: { badge: 1 } }),
        ask('page:a', 'user:bo'),
      ],
      { context: { badge: 2 } },
    )
    expect(results.map(({ result, error }) => error?.code ?? result)).toEqual([
      'yes',
      'invalid_argument',
      'no',
      'unknown_definition',
      'yes',
      'no',
      'yes',
    ])
    expect(await db.checkMany([])).toEqual([])
  })

  test('`explain` shows the path', async () => {
    const db = await openWith(...GRAPH)
    const granting = ({ resource, permission, result, steps }) =>
      result === 'yes' ? [`${resource}#${permission}`, ...steps.flatMap(granting)] : []
    expect(granting(await db.explain('page:a', 'view', 'user:di'))).toEqual([
      'page:a#view',
      'folder:work#view',
      'folder:root#view',
      'folder:root#viewer',
    ])
    expect(await db.explain('page:a', 'viewer', 'user:cy')).toMatchObject({
      result: 'conditional',
      missing: ['badge'],
      caveats: ['on_floor'],
    })
    const assuming = ['page:z#author@user:di']
    expect(granting(await db.explain('page:z', 'edit', 'user:di', { assuming }))).toEqual([
      'page:z#edit',
      'page:z#author',
    ])
  })

  test('`explain` reports the caveat on the relationship that leads to a step', async () => {
    const db = await openWith()
    await db.writeSchema(`caveat late(hour int) { hour > 20 }
      definition user {}
      definition group { relation member: user | group#member with late }`)
    await db.write({ touch: ['group:all#member@group:night#member[late]', 'group:night#member@user:ann'] })
    const explained = await db.explain('group:all', 'member', 'user:ann', { context: { hour: 9 } })
    expect(explained).toMatchObject({
      result: 'no',
      steps: [{ result: 'yes', gate: { caveat: 'late', result: 'no' } }],
    })
    expect(explained).not.toHaveProperty('gate')
  })

  test('lookups leave out conditional results unless asked, and name what a wildcard excludes', async () => {
    const db = await openWith(...GRAPH)
    expect(await ids(db.lookupResources('page', 'view', 'user:cy'))).toEqual(['b'])
    expect(await all(db.lookupResources('page', 'view', 'user:cy', { includeConditional: true }))).toEqual([
      { id: 'b', result: 'yes', missing: [] },
      { id: 'a', result: 'conditional', missing: ['badge'] },
    ])
    expect(await ids(db.lookupSubjects('page:a', 'view', 'user'))).toEqual(['ann', 'bo', 'di'])
    expect(await ids(db.lookupSubjects('page:a', 'view', 'group#member'))).toEqual(['eng'])
    expect(await all(db.lookupSubjects('page:b', 'view', 'user'))).toMatchObject([
      { id: '*', excluded: [{ id: 'bo', result: 'yes' }] },
    ])
  })

  test('pages hold one revision while the client goes on writing, and may be larger than a server allows', async () => {
    const expected = Array.from({ length: 2500 }, (_, at) => `p${at}`).sort()
    const db = await openWith(...expected.map((id) => `page:${id}#author@user:ann`))
    const seen = []
    for (let cursor: string | undefined, page = []; !cursor || page.length === 1100; ) {
      page = await all(db.lookupResources('page', 'edit', 'user:ann', { limit: 1100, cursor }))
      seen.push(...page.map(({ id }) => id))
      cursor = page.at(-1).cursor
      await db.write({ delete: [`page:${expected.at(-1)}#author@user:ann`] })
    }
    expect(seen).toEqual(expected)
    await expect(all(db.lookupResources('page', 'edit', 'user:ann', { limit: 5, cursor: 'x' }))).rejects.toMatchObject(
      failure('invalid_cursor'),
    )
  })

  test('a lookup that is aborted half-way fails, so it is not mistaken for a complete list', async () => {
    const db = await openWith(...Array.from({ length: 5000 }, (_, at) => `page:p${at}#author@user:ann`))
    const controller = new AbortController()
    const read = async () => {
      for await (const _ of db.lookupResources('page', 'edit', 'user:ann', { signal: controller.signal }))
        controller.abort()
    }
    await expect(read()).rejects.toMatchObject(failure('cancelled'))
  })

  test('assumed relationships hold for one query, and obey the schema', async () => {
    const db = await openWith(...GRAPH)
    const assuming = ['page:new#author@user:zoe', 'page:a#banned@user:ann']
    expect(await db.can('page:new', 'view', 'user:zoe', { assuming })).toBe(true)
    expect(await db.can('page:a', 'view', 'user:ann', { assuming })).toBe(false)
    expect(await ids(db.lookupResources('page', 'view', 'user:zoe', { assuming }))).toEqual(['b', 'new'])
    expect(await ids(db.lookupSubjects('page:new', 'view', 'user', { assuming }))).toEqual(['zoe'])
    expect((await db.permissions('page:new', 'user:zoe', { assuming })).granted).toEqual(['edit', 'view'])
    expect(await db.can('page:new', 'view', 'user:zoe')).toBe(false)
    expect(await all(db.export())).toHaveLength(GRAPH.length)
    await expect(db.can('page:a', 'view', 'user:ann', { assuming: ['page:a#author@group:eng'] })).rejects.toMatchObject(
      failure('invalid_subject_type'),
    )
  })

  test('`permissions` tells granted from conditional', async () => {
    expect(await (await openWith(...GRAPH)).permissions('page:a', 'user:cy')).toMatchObject({
      granted: [],
      conditional: [{ permission: 'view', missing: ['badge'] }],
    })
  })

  test('`within` confines a lookup, and an undefined parent is rejected', async () => {
    const db = await openWith(...GRAPH)
    expect(await ids(db.lookupResources('page', 'view', 'user:ann', { within: 'folder:root' }))).toEqual(['a'])
    expect(await ids(db.lookupResources('page', 'view', 'user:ann', { within: 'folder:other' }))).toEqual([])
    await expect(all(db.lookupResources('page', 'view', 'user:ann', { within: undefined }))).rejects.toMatchObject(
      failure('invalid_argument', /parent/),
    )
  })

  test('schema errors and a closed client have their own error codes', async () => {
    const db = await openEmpty()
    await expect(db.readSchema()).rejects.toMatchObject(failure('no_schema'))
    await expect(db.writeSchema('definition user {}\ndefinition page { relation owner: usr }')).rejects.toMatchObject(
      failure('schema_type', /usr/),
    )
    await db.writeSchema('definition user {}')
    expect(await db.readSchema()).toBe('definition user {}')
    await db.close()
    await expect(db.readSchema()).rejects.toMatchObject(failure('closed'))
  })
}
