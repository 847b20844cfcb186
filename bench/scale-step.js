// One step of the scale section, in a process of its own so that its memory can be read. Prints its figures as JSON.
import { ok } from 'node:assert'
import { setTimeout as sleep } from 'node:timers/promises'
import { open } from '../dist/client/index.js'
import { Engine } from '../dist/engine/engine.js'
import { openSqliteStore } from '../dist/store/sqlite/open.js'
import { embedded, openWith } from './embedded.js'
import { elapsedMs, msPerCall } from './measure.js'
import { sharingWorkload } from './workloads/sharing.js'
import { edge, workload } from './workloads/workload.js'

const [step, path, sizeText] = process.argv.slice(2)
const size = Number(sizeText)
const datastore = `sqlite:${path}`

async function memoryAfterGc() {
  for (let round = 0; round < 3; round++) {
    globalThis.gc()
    await sleep(100)
  }
  return process.memoryUsage()
}

const steps = {
  async import() {
    return { ms: await elapsedMs(async () => (await openWith(sharingWorkload(size), { datastore })).close()) }
  },

  async resident() {
    const empty = await open({ datastore: `${datastore}-empty` })
    const before = await memoryAfterGc()
    const db = await open({ datastore })
    const bytes = (await memoryAfterGc()).rss - before.rss
    const queries = sharingWorkload(size).queries(500_000)
    const { check } = embedded(db)
    const checkMs = await msPerCall(3000, (n) => check(queries[n % queries.length]))
    await Promise.all([db.close(), empty.close()])
    return { bytes, checkMs }
  },

  async paged() {
    const db = await open({ datastore, memoryBudgetBytes: 512 * 2 ** 20 })
    const queries = sharingWorkload(size).queries(2000)
    const { check } = embedded(db)
    const coldMs = await elapsedMs(async () => {
      for (const query of queries) await check(query)
    })
    const warmMs = await msPerCall(1500, (n) => check(queries[n % queries.length]))
    await db.close()
    return { coldMs: coldMs / queries.length, warmMs }
  },

  /**
   * Replaces all relationships with new ones, ten times. The GC window is short, so that memory levels off within the
   * run.
   */
  async churn() {
    const engine = await Engine.open(await openSqliteStore(path), { gcWindowMs: 500, gcIntervalMs: 500 })
    await engine.writeSchema(sharingWorkload(1).schema)
    const updates = (operation, first) =>
      Array.from({ length: 500 }, (_, n) => ({
        operation,
        relationship: edge('document', first + n, 'owner', 'user', first + n),
      }))
    const readings = []
    for (let made = 0; made < 10 * size; made += 500) {
      await engine.write({
        updates: [...updates('create', made), ...(made < size ? [] : updates('delete', made - size))],
      })
      if ((made + 500) % (5 * size) !== 0) continue
      const { heapUsed, arrayBuffers } = await memoryAfterGc()
      readings.push(heapUsed + arrayBuffers)
    }
    await engine.close()
    return readings
  },

  async objects() {
    function* relationships() {
      for (let n = 0; n < size; n++) yield edge('document', n, 'owner', 'user', n)
    }
    await (await openWith(workload({ schema: sharingWorkload(1).schema, relationships }), { datastore })).close()
    const engine = await Engine.open(await openSqliteStore(path))
    for (const [document, user] of [
      [0, 0],
      [size - 1, size - 1],
      [size - 1, 0],
    ]) {
      const { resourceId, subjectId } = edge('document', document, 'owner', 'user', user)
      const { value } = await engine.check({
        resource: { type: 'document', id: resourceId },
        permission: 'view',
        subject: { type: 'user', id: subjectId, relation: '' },
      })
      ok((value.kind === 'yes') === (document === user))
    }
    const { heapUsed } = await memoryAfterGc()
    await engine.close()
    return { objects: engine.size.objects, heapUsed }
  },
}

console.log(JSON.stringify(await steps[step]()))
