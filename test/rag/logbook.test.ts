import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { splitIntoChunks } from '../../examples/logbook/records.js'
import { blocksIn } from '../support/docs.js'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'
import { startModel } from './model-server.js'

async function startLogbook(folder = tempFolder(), env = { OPENAI_BASE_URL: '' }) {
  const args = ['examples/logbook/main.js', '--port', '0', '--data', folder]
  const child = spawn(process.execPath, args, { env: { ...process.env, ...env } })
  const exited = once(child, 'close')
  const kill = () => child.kill('SIGKILL') && exited
  onTestFinished(kill)
  const [banner] = await Promise.race([once(child.stdout, 'data'), exited])
  const [url] = /http:\S+/.exec(banner)
  async function call(path, user, body?) {
    const text = typeof body === 'string' ? body : JSON.stringify(body)
    const reply = await fetch(url + path, {
      method: body ? 'POST' : 'GET',
      headers: user && { 'x-user-id': user },
      body: text,
    })
    return { status: reply.status, ...(await reply.json()) }
  }
  return {
    folder,
    kill,
    call,
    store: (farmId, content, more = {}) => call('', `${farmId}_owner`, { farmId, content, ...more }),
    ask: (user, farmId, query) => call('/query', user, { farmId, query }),
  }
}

test.each(['BM25', 'a model'])(
  'with %s, each farm finds only its own entries, also after a kill',
  async (searchMode) => {
    const model = searchMode === 'a model' ? await startModel() : undefined
    const first = await startLogbook(undefined, model?.env)
    const north = await first.store('north', 'Picked 40 crates of apples.')
    const stolen = { metadata: { originalId: north.entryId, farmId: 'north' } }
    const south = await Promise.all(times(8, (n) => first.store('south', `Secret apples apples, lot ${n}.`, stolen)))
    expect(new Set([north, ...south].map(({ entryId }) => entryId)).size).toBe(9)
    await first.kill()

    const { ask, call } = await startLogbook(first.folder, model?.env)
    const answer = await ask('north_viewer', 'north', 'apples')
    expect(answer).toMatchObject({
      status: 200,
      sources: [expect.stringMatching(/^\[\d+\.\d\d\] Picked 40 crates of apples\.\.\.\.$/)],
      chunkIds: [`${north.entryId}-chunk-0`],
    })
    expect(JSON.stringify(model?.requests.at(-1) ?? answer.answer)).toMatch(/^(?!.*Secret).*40 crates/)
    expect((await ask('valley_admin', 'north', 'apples')).sources).toHaveLength(1)
    expect((await ask('south_owner', 'south', 'apples')).sources).toHaveLength(5)
    expect(await call(`/query/${answer.queryId}`, 'north_viewer')).toEqual(answer)
    expect((await call(`/query/${answer.queryId}`, 'north_owner')).status).toBe(403)
  },
)

test('callers without a name, a right or a valid body are refused', async () => {
  const { call } = await startLogbook()
  const entry = { farmId: 'north', content: 'x' }
  for (const [status, ...request] of [
    [401, '', undefined, entry],
    [200, '', undefined, { ...entry, userId: 'north_owner' }],
    [403, '', 'north_viewer', { ...entry, userId: 'north_owner' }],
    [403, '/query', 'south_owner', { farmId: 'north', query: 'x' }],
    [403, '/query', 'south_owner', { farmId: 'nowhere', query: 'x' }],
    [400, '', '*', entry],
    [400, '', 'north_owner', { content: 'x' }],
    [400, '', 'north_owner', { ...entry, content: 5 }],
    [400, '', 'north_owner', '{'],
    [400, '/query', 'north_owner', { farmId: 'north', query: 'x', conversationHistory: [{ role: 'tool' }] }],
    [413, '', 'north_owner', { ...entry, content: 'x'.repeat(300_000) }],
  ]) {
    const shape = status === 200 ? { success: true } : { error: expect.any(String), message: expect.any(String) }
    expect(await call(...request)).toMatchObject({ status, ...shape })
  }
})

test('the audit file holds no formula, and its failure fails no query', async () => {
  const { folder, store, ask } = await startLogbook()
  await store('north', 'Pears "Böhme"\n@SUM(A1);=1+1', { query: '=cmd|"/c calc"!A0 pears' })
  const csv = readFileSync(join(folder, 'logs/harvest_logbook.csv'), 'utf8')
  expect(csv).toMatch(/^\ufeffTimestamp,Query,Response,Sources\r\n"[^"]+","'=cmd\|""\/c calc""!A0 pears",/)
  expect(csv).toContain(`""Böhme""\n'@SUM(A1);'=1+1`)
  const blocked = tempFolder()
  writeFileSync(join(blocked, 'logs'), '')
  expect((await (await startLogbook(blocked)).ask('north_owner', 'north', 'pears')).status).toBe(200)
  expect((await ask('north_owner', 'north', 'plums')).sources).toEqual([])
})

test('while the model is down nothing is stored; entries from before it was configured are found', async () => {
  const plain = await startLogbook()
  await plain.store('north', 'Early cherries.')
  await plain.kill()
  const model = await startModel()
  const { store, ask } = await startLogbook(plain.folder, model.env)
  model.down = true
  expect((await store('north', 'Late cherries.')).status).toBe(502)
  model.down = false
  expect((await ask('north_owner', 'north', 'cherries')).sources).toEqual([expect.stringContaining('Early')])
})

test.each([
  [400, [400]],
  [401, [400, 41]],
  [1000, [400, 400, 280]],
])('%i characters make chunks of %j, and none splits a character', (length, sizes) => {
  expect(splitIntoChunks({ id: 'e', content: '🍎'.repeat(length) }).map(({ text }) => text)).toEqual(
    sizes.map((n) => '🍎'.repeat(n)),
  )
})

test("the page's requests work", async () => {
  const { call } = await startLogbook()
  const requests = blocksIn('docs/rag.md', 'sh')
    .join()
    .matchAll(/harvest_logbook(\S*) -H 'x-user-id: (\w+)'.*?-d '(.*?)'/gs)
  const replies = []
  for (const [, path, user, body] of requests) replies.push(await call(path, user, body))
  expect(replies.at(-1).answer).toContain('40 crates')
})
