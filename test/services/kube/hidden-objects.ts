// For a user who may see only some objects, the proxy must answer as if the others did not exist.
import { expect, test } from 'vitest'
import { SOON } from '../../kube/support.js'
import { seeded, times } from '../../support/seeded.js'
import { comparableReply } from './same-result.js'
import { BOB, configMap, createObject, namesIn, newNamespace, PROTOBUF, proxyFor, TABLE, watch } from './support.js'

const FORMS = ['application/json', 'application/yaml', PROTOBUF, TABLE]
const secret = (name, isHidden) => ({ metadata: { name, labels: isHidden ? { hidden: 'yes' } : {} } })
/** Masks what changes with time: a list's resourceVersion, and the ages in a Table. */
const withoutTimes = (text) => text.replace(/(resourceVersion"?: ?"|\p{Cc}{2})\d+/gu, '$1').replace(/\b\d+s\b/g, 'AGE')

export function hiddenObjectTests(shared) {
  /** Bob may see the config maps `b` and `d`, and the namespace. */
  async function withSomeShared() {
    const world = await proxyFor(shared.cluster)
    const { name: namespace, path } = await newNamespace(world.ann)
    const other = await newNamespace(world.ann)
    const maps = `${path}/configmaps`
    const viewer = (name) => `configmap:${namespace}/${name}#viewer@${BOB}`
    for (const name of ['a', 'b', 'c', 'd', 'e']) await createObject(world.ann, maps, configMap(name, { v: '1' }))
    await world.db.write({ touch: ['b', 'd'].map(viewer) })
    return { ...world, namespace, path, other, maps, viewer }
  }

  test('every answer is the one that the cluster gives once the hidden objects are gone', async () => {
    const { ann, bob, admin, db } = await proxyFor(shared.cluster)
    const { name, path } = await newNamespace(ann)
    // Config maps that bypass the proxy have no relationships, and secrets are hidden by a label.
    for (const each of ['a', 'b', 'c', 'd', 'e']) {
      const isHidden = !['b', 'd'].includes(each)
      await createObject(isHidden ? admin : ann, `${path}/configmaps`, configMap(each))
      await createObject(ann, `${path}/secrets`, secret(each, isHidden))
    }
    await db.write({ touch: [`namespace:${name}#viewer@${BOB}`] })
    const reads = [
      '',
      '/a',
      '/b',
      '/a?pretty=true',
      '?limit=2',
      '?fieldSelector=metadata.name=a',
      '?labelSelector=hidden',
      '/a?includeObject=x',
    ]
    const forms = [...FORMS, 'text/html', 'application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1']
    const requests = [
      ...['configmaps', 'secrets'].flatMap((resource) =>
        reads.flatMap((rest) => forms.map((accept) => [`GET ${path}/${resource}${rest}`, undefined, { accept }])),
      ),
      ...FORMS.flatMap((accept) => [
        [`PATCH ${path}/secrets/a`, {}, { accept }],
        [`PUT ${path}/secrets/a`, secret('a'), { accept }],
        [`DELETE ${path}/secrets/a`, undefined, { accept }],
      ]),
    ]
    const answersTo = (client) =>
      Promise.all(requests.map(async (request) => comparableReply(await client.call(...request), withoutTimes)))
    const withHidden = await answersTo(bob)
    for (const each of ['a', 'c', 'e'])
      for (const resource of ['configmaps', 'secrets'])
        expect((await admin.call(`DELETE ${path}/${resource}/${each}`)).status).toBe(200)
    const [proxied, direct] = [await answersTo(bob), await answersTo(admin)]
    for (const [at, [line, , { accept }]] of requests.entries()) {
      expect.soft(withHidden[at], `${line} as ${accept}`).toEqual(proxied[at])
      expect.soft(withHidden[at], `${line} as ${accept}, directly`).toEqual(direct[at])
    }
  })

  test('a user with no access to a namespace gets the same 401 for a hidden object and a missing one', async () => {
    const { ann, bob, cy, maps } = await withSomeShared()
    const statuses = (client, ...names) =>
      Promise.all(names.map(async (name) => (await client.call(`GET ${maps}/${name}`)).status))
    expect([await statuses(cy, 'a', 'none'), await statuses(bob, 'a', 'b', 'none')]).toEqual([
      [401, 401],
      [401, 200, 401],
    ])
    await ann.call(`DELETE ${maps}/b`)
    expect([await statuses(cy, 'b'), await statuses(bob, 'b')]).toEqual([[401], [404]])
  })

  test('pages are full, and each continue token names the last object that was shown', async () => {
    const { ann, admin } = await proxyFor(shared.cluster)
    const { path } = await newNamespace(ann)
    const random = seeded(7)
    // The hidden run in the middle is longer than a page of the proxy's own.
    const names = times(640, (n) => [`s${String(n).padStart(3, '0')}`, (n > 40 && n < 600) || n > 630 || random(3) > 0])
    for (let at = 0; at < names.length; at += 32)
      await Promise.all(names.slice(at, at + 32).map((each) => createObject(admin, `${path}/secrets`, secret(...each))))
    // Each of the first objects is followed by one that the selector leaves out.
    for (const [name] of names.slice(0, 40))
      await createObject(admin, `${path}/secrets`, { metadata: { name: `${name}-other`, labels: { other: 'yes' } } })
    const visible = names.filter(([, isHidden]) => !isHidden).map(([name]) => name)
    for (const limit of [1, 3, 7, visible.length, 500]) {
      const pages = []
      for (let cursor = ''; cursor !== undefined; ) {
        const page = (await ann.call(`GET ${path}/secrets?labelSelector=!other&limit=${limit}&continue=${cursor}`)).body
        pages.push(namesIn(page))
        cursor = page.metadata.continue
        expect(page.metadata.remainingItemCount).toBeUndefined()
        if (cursor)
          expect(JSON.parse(Buffer.from(cursor, 'base64url')).start.replace(/^\//, '')).toBe(
            `${namesIn(page).at(-1)}\0`,
          )
      }
      expect(pages).toEqual(times(Math.ceil(visible.length / limit), (n) => visible.slice(n * limit, (n + 1) * limit)))
    }
  })

  test('a watch follows grants and revocations, and shows no change after one', async () => {
    const { ann, bob, db, maps, viewer } = await withSomeShared()
    const { resourceVersion } = (await bob.call(`GET ${maps}`)).body.metadata
    const fresh = await watch(bob, `${maps}?watch=1`)
    const table = await watch(bob, `${maps}?watch=1`, { accept: TABLE })
    const resumed = await watch(bob, `${maps}?watch=1&resourceVersion=${resourceVersion}`)
    const expectedEvents = []
    async function expectNext(...events) {
      expectedEvents.push(...events)
      const whole = ['ADDED b', 'ADDED d', ...expectedEvents]
      const sorted = ({ seen }) => [...seen.slice(0, 2).sort(), ...seen.slice(2)]
      await expect
        .poll(() => [sorted(fresh), sorted(table), resumed.seen], SOON)
        .toEqual([whole, whole, expectedEvents])
    }
    const change = async (name, v) => (await ann.call(`PATCH ${maps}/${name}`, { data: { v } })).body
    await expectNext()
    expect(table.events[0].object.columnDefinitions).not.toHaveLength(0)
    await change('a', 'before')
    const latest = await change('b', 'own')
    await expectNext('MODIFIED b')
    await db.write({ touch: [viewer('a')] })
    await expectNext('ADDED a')
    expect(resumed.events.at(-1).object).toMatchObject({ kind: 'ConfigMap', apiVersion: 'v1', data: { v: 'before' } })
    await db.write({ delete: [viewer('d')] })
    await expectNext('DELETED d')
    // A client resumes from the last version that it has seen, so this one must not take it back.
    expect(resumed.events.at(-1).object).toMatchObject({
      data: { v: '1' },
      metadata: { resourceVersion: latest.metadata.resourceVersion },
    })
    await db.write({ delete: [viewer('a')] })
    await change('a', 'secret')
    await expectNext('DELETED a')
    for (const name of ['a', 'b']) await ann.call(`DELETE ${maps}/${name}`)
    await expectNext('DELETED b')
    expect(JSON.stringify([fresh.events, table.events, resumed.events])).not.toContain('secret')
  })

  test('a watch that resumes is told what was granted and revoked while it was away', async () => {
    const { ann, bob, db, maps, viewer } = await withSomeShared()
    const { resourceVersion } = (await bob.call(`GET ${maps}`)).body.metadata
    await db.write({ touch: ['a', 'c'].map(viewer), delete: ['b', 'd'].map(viewer) })
    for (const name of ['c', 'd']) await ann.call(`PATCH ${maps}/${name}`, { data: { v: `later in ${name}` } })
    const { seen, events } = await watch(bob, `${maps}?watch=1&resourceVersion=${resourceVersion}`)
    await expect.poll(() => seen, SOON).toEqual(['ADDED a', 'DELETED b', 'ADDED c', 'DELETED d'])
    expect(JSON.stringify(events)).not.toContain('later in d')
  })

  test('a watch that follows a paged list is told of a revocation between its pages', async () => {
    const { ann, bob, db, maps, viewer, other } = await withSomeShared()
    const earlier = await watch(bob, `${maps}?watch=1`)
    await expect.poll(() => earlier.seen, SOON).toHaveLength(2)
    await createObject(ann, `${other.path}/configmaps`, configMap('moves-the-version-on'))
    const { metadata } = (await bob.call(`GET ${maps}?limit=1`)).body
    await db.write({ delete: [viewer('b')] })
    await expect.poll(() => earlier.seen, SOON).toContain('DELETED b')
    expect(namesIn((await bob.call(`GET ${maps}?limit=1&continue=${metadata.continue}`)).body)).toEqual(['d'])
    const { seen } = await watch(bob, `${maps}?watch=1&resourceVersion=${metadata.resourceVersion}`)
    await expect.poll(() => seen, SOON).toEqual(['DELETED b'])
  })

  test('a grant of an old object is followed by a bookmark', async () => {
    const { bob, db, maps, viewer } = await withSomeShared()
    const { resourceVersion } = (await bob.call(`GET ${maps}`)).body.metadata
    const { seen, events } = await watch(
      bob,
      `${maps}?watch=1&allowWatchBookmarks=1&resourceVersion=${resourceVersion}`,
    )
    await db.write({ touch: [viewer('a')] })
    await expect.poll(() => seen.slice(seen.indexOf('ADDED a')).slice(0, 2), SOON).toEqual(['ADDED a', 'BOOKMARK'])
    expect(Number(events.at(-1).object.metadata.resourceVersion)).toBeGreaterThanOrEqual(Number(resourceVersion))
  })

  test('a version from another proxy has expired if access may have changed since', async () => {
    const { ann, bob, cy, admin, db, maps, viewer, startProxy, other } = await withSomeShared()
    const firstEvent = async (client, query) => {
      const { seen } = await watch(client, `${maps}?watch=1&${query}`)
      await expect.poll(() => seen.filter((each) => each !== 'BOOKMARK'), SOON).not.toEqual([])
      return seen.find((each) => each !== 'BOOKMARK')
    }
    const versionFor = async (client) =>
      `resourceVersion=${(await client.call(`GET ${maps}`)).body.metadata.resourceVersion}`
    const beforeStart = await versionFor(bob)
    const second = await startProxy('--workflow-database-path=second.db')
    expect(await firstEvent(second.bob, beforeStart)).toBe('ERROR 410')

    await createObject(ann, `${other.path}/configmaps`, configMap('moves-the-version-on'))
    const afterStart = await versionFor(admin)
    await ann.call(`PATCH ${maps}/b`, { data: { v: '2' } })
    expect(await firstEvent(second.ann, `${afterStart}&allowWatchBookmarks=1`)).toBe('MODIFIED b')
    const beforeGrant = await versionFor(cy)
    const { seen } = await watch(second.bob, `${maps}?watch=1`)
    await db.write({ touch: [viewer('a')] })
    await expect.poll(() => seen, SOON).toContain('ADDED a')
    expect(await firstEvent(second.cy, `${beforeGrant}&allowWatchBookmarks=1`)).toBe('ERROR 410')
  })

  test('a watch with only a check ends when the check no longer holds', async () => {
    const { ann, db, namespace } = await withSomeShared()
    const { seen, reply } = await watch(ann, `/apis/apps/v1/namespaces/${namespace}/deployments?watch=1`)
    await db.write({ delete: [`namespace:${namespace}#creator@user:ann`] })
    await expect.poll(() => [seen, reply.complete], SOON).toEqual([['ERROR 401'], true])
  })
}
