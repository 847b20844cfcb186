import { expect, test } from 'vitest'
import { all } from '../support/engine.js'
import { failure, SCHEMA, textOf } from './clients.js'

const stored = async (db) => (await all(db.export())).map(textOf).sort()
const [A, B, C] = ['a', 'b', 'c'].map((id) => `page:${id}#author@user:ann`)

/** Declares the tests of writes, imports and watches, for one client factory. */
export function writeTests({ openWith, openEmpty }) {
  test('a write is all or nothing', async () => {
    const db = await openWith(A)
    await expect(db.write({ touch: [B], create: [A] })).rejects.toMatchObject(failure('already_exists'))
    await expect(
      db.write({ touch: [B], preconditions: [{ mustNotMatch: { resourceType: 'page' } }] }),
    ).rejects.toMatchObject(failure('precondition_failed'))
    await expect(db.write({ touch: [B], delte: [A] })).rejects.toMatchObject(failure('invalid_argument', /`delete`/))
    expect(await stored(db)).toEqual([A])
    await db.write({
      create: [B],
      touch: [C],
      delete: [A],
      preconditions: [{ mustMatch: { resourceType: 'page', resourceId: 'a' } }],
    })
    expect(await stored(db)).toEqual([B, C])
  })

  test('what is read can be written back, caveat and expiry included', async () => {
    const written = [
      { resource: 'page:a', relation: 'viewer', subject: 'group:eng#member' },
      { resource: 'page:a', relation: 'viewer', subject: 'user:bo', expiresAt: new Date('2999-01-02T03:04:05.678Z') },
      {
        resource: 'page:a',
        relation: 'viewer',
        subject: 'user:cy',
        caveat: { name: 'on_floor', context: { floor: 2 } },
      },
    ]
    const read = await all((await openWith(...written)).read({ resourceType: 'page' }, { limit: 10 }))
    expect(read).toMatchObject(JSON.parse(JSON.stringify(written)))
    expect(await all((await openWith(...read)).export())).toEqual(JSON.parse(JSON.stringify(written)))
  })

  test('a delete by filter counts, keeps to its limit, and rejects a field that is undefined', async () => {
    const db = await openWith(A, B, C)
    await expect(db.delete({ resourceType: 'page', resourceId: undefined })).rejects.toMatchObject(
      failure('invalid_argument', /resourceId/),
    )
    await expect(db.delete({ resourceType: 'page', resourceId: '' })).rejects.toMatchObject({ name: 'CloveError' })
    await expect(db.delete({ resourceType: 'page', subjectId: 'zoe' })).rejects.toMatchObject({ name: 'CloveError' })
    await expect(db.delete({})).rejects.toMatchObject(failure('invalid_filter'))
    await expect(db.delete({ resourceType: 'page' }, { limit: 2 })).rejects.toMatchObject(failure('too_many_to_delete'))
    expect(await db.delete({ resourceType: 'page' }, { limit: 2, allowPartial: true })).toMatchObject({
      count: 2,
      partial: true,
    })
    expect(await db.delete({ resourceType: 'page' })).toMatchObject({ count: 1, partial: false })
  })

  test('deleting an object removes it as both resource and subject', async () => {
    const db = await openWith(
      A,
      'group:eng#member@user:ann',
      'page:a#viewer@group:eng#member',
      'group:eng#member@group:eng#member',
    )
    expect(await db.deleteObject('group:eng')).toMatchObject({ count: 3 })
    expect(await stored(db)).toEqual([A])
  })

  test('an import fails whole, skips, or touches', async () => {
    const old = 'page:a#viewer@user:cy[on_floor:{"floor":1}]'
    const incoming = [B, 'page:a#viewer@user:cy', C]
    const db = await openWith(old)
    await expect(db.import(incoming)).rejects.toMatchObject(failure('already_exists'))
    expect(await db.import(incoming, { onConflict: 'skip' })).toEqual({ written: 2, skipped: 1 })
    expect(await db.can('page:a', 'view', 'user:cy')).toBe(false)
    expect(await db.import(incoming, { onConflict: 'touch' })).toEqual({ written: 3, skipped: 0 })
    expect(await db.can('page:a', 'view', 'user:cy')).toBe(true)
  })

  test('an import whose source fails, or that is aborted, leaves nothing', async () => {
    const db = await openWith()
    async function* lines(atEnd) {
      for (let at = 0; at < 2500; at++) yield `page:p${at}#author@user:ann`
      atEnd()
    }
    const broken = lines(() => {
      throw new Error('the disk went away')
    })
    await expect(db.import(broken)).rejects.toThrow('the disk went away')
    const controller = new AbortController()
    await expect(
      db.import(
        lines(() => controller.abort()),
        { signal: controller.signal },
      ),
    ).rejects.toMatchObject(failure('cancelled'))
    expect(await stored(db)).toEqual([])
    expect(await db.import(lines(() => {}))).toEqual({ written: 2500, skipped: 0 })
  })

  test('a watch sees every write made after the call, and resumes from a token', async () => {
    const db = await openWith(A)
    const changes = db.watch()[Symbol.asyncIterator]()
    const { token } = await db.write({ touch: [B], metadata: { by: 'ann' } })
    await db.writeSchema(`${SCHEMA}\ndefinition robot {}`)
    await db.write({ delete: [A] })
    const { value: first } = await changes.next()
    expect(first).toMatchObject({
      token,
      metadata: { by: 'ann' },
      schemaChanged: false,
      updates: [{ operation: 'touch' }],
    })
    expect((await changes.next()).value).toMatchObject({ schemaChanged: true, updates: [] })
    for await (const { updates } of db.watch({ after: token, filters: [{ resourceType: 'page', resourceId: 'a' }] })) {
      if (updates.length === 0) continue
      expect(updates.map(({ operation, relationship }) => [operation, textOf(relationship)])).toEqual([['delete', A]])
      break
    }
    await changes.next()
    const waiting = changes.next()
    await db.close()
    expect(await waiting).toEqual({ done: true })
  })

  test('a watch that starts before any schema misses nothing', async () => {
    const db = await openEmpty()
    const changes = db.watch()[Symbol.asyncIterator]()
    await db.writeSchema(SCHEMA)
    await db.write({ touch: [A] })
    const first = changes.next()
    await db.write({ touch: [B] })
    expect((await first).value).toMatchObject({ schemaChanged: true })
    expect(textOf((await changes.next()).value.updates[0].relationship)).toBe(A)
  })
}
