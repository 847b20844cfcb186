// Each folder of formats/ was written by a release, and every later one must read it. Add folders; never change one.
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { connect, open } from '../../src/client/index.js'
import { Cluster } from '../../src/integrations/kube/cluster.js'
import { DualWriter } from '../../src/integrations/kube/write/dual-writer.js'
import { openJournal } from '../../src/integrations/kube/write/journal.js'
import { startTestServer } from '../../src/testing/index.js'
import { prepare, SOON, storedIn } from '../kube/support.js'
import { closedAtEnd } from '../library/clients.js'
import { run } from '../support/clove.js'
import { all } from '../support/engine.js'
import { RELATIONSHIPS, SCHEMA } from './contents.js'
import { datastoreTests, filesOf, VERSIONS } from './released.js'

describe.each(VERSIONS)('the files of format %s', (version) => {
  const { copyOf } = filesOf(version)

  datastoreTests(version, 'sqlite', (name) => `sqlite:${copyOf(name)}`)

  test('a backup is restored', async () => {
    const server = closedAtEnd(await startTestServer())
    const target = ['--endpoint', server.endpoint, '--token', server.token, '--insecure']
    expect((await run(['backup', 'restore', copyOf('clove.zedbackup'), ...target])).code).toBe(0)
    const db = closedAtEnd(connect(server))
    expect([await db.readSchema(), await all(db.export())]).toEqual([SCHEMA, RELATIONSHIPS])
  })

  test("the proxy's journal is resumed: one write is finished, and one is undone", async () => {
    const { cwd, cluster: api } = await prepare({ embedded: true })
    const db = closedAtEnd(await open({ datastore: `sqlite:${copyOf('kube.db')}` }))
    const [cluster, journal] = [
      closedAtEnd(await Cluster.open(join(cwd, 'backend'), false)),
      closedAtEnd(openJournal(copyOf('journal.db'))),
    ]
    expect((await storedIn(db)).filter((line) => line.startsWith('namespace:'))).toHaveLength(2)
    const writer = new DualWriter({ db, cluster, journal, logger: { info() {}, warn() {} } })
    await expect.poll(() => writer.pending, SOON).toBe(0)
    expect([await storedIn(db), [...api.objects.keys()]]).toEqual([
      ['namespace:good#creator@user:ann'],
      ['namespaces//good'],
    ])
  })
})
