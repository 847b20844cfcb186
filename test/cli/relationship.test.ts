import { Readable } from 'node:stream'
import { expect, onTestFinished, test, vi } from 'vitest'
import { launch, run } from '../support/clove.js'
import { eventually } from '../support/grpc-harness.js'
import { relayTo } from '../support/relay.js'
import { clove, errorOf, jsonOf, lines, useServer, variablesFor } from './in-process.js'

const viewers = (count) => Array.from({ length: count }, (_, n) => `doc:d${String(n).padStart(4, '0')}#viewer@user:ann`)
const read = (pattern = 'doc', ...more) => lines(`relationship read ${pattern}`, ...more)

function piped(input, command) {
  const spy = vi.spyOn(process, 'stdin', 'get').mockReturnValue(Readable.from([Buffer.from(input.join('\n'))]))
  onTestFinished(() => spy.mockRestore())
  return clove(`relationship ${command}`)
}

test('what is written with a caveat or expiry reads back as valid input, and control characters are escaped', async () => {
  await useServer()
  await lines('relationship write doc:a viewer group:eng#member')
  await lines('relationship touch doc:a viewer user:ann --caveat', 'noted:{"note":"a #b@ \u009b\u202e"}')
  const [reply] = await jsonOf('relationship create doc:a viewer user:bo --expiration-time 2100-01-02T04:04:05+01:00')
  const stored = await read(`doc --consistency-at-least ${reply.writtenAt.token}`)
  expect(stored).toEqual([
    'doc:a viewer group:eng#member',
    'doc:a viewer user:ann[noted:{"note":"a #b@ \\u009b\\u202e"}]',
    'doc:a viewer user:bo[expiration:2100-01-02T03:04:05Z]',
  ])
  expect((await read('doc --json')).join('')).not.toMatch(/[\u009b\u202e]/)
  expect(await errorOf('relationship create doc:a viewer user:bo')).toMatch('already exists')
  await piped(stored, 'delete')
  expect(await read()).toEqual([])
  await piped(stored, 'create')
  expect(await read()).toEqual(stored)
})

test.each([
  ['touch doc:a viewer user:ann --caveat=', '--caveat is empty'],
  ['touch doc:a viewer user:ann --expiration-time=', '--expiration-time is empty'],
  ['touch doc:a viewer user:ann --expiration-time tomorrow', 'is not a time'],
  ['touch doc:a viewer user:ann --caveat on_site:[1]', 'must be a JSON object'],
  ['touch doc:a viewer user:ann[on_site] --caveat on_site', '--caveat gives another'],
  ['touch doc:a#viewer@user:x[noted:{"note":" viewer user:y"}]', 'invalid resource id'],
  ['touch doc:a viewer', 'give a resource, a relation and a subject'],
  ['bulk-delete doc:', 'invalid resource id'],
  ['bulk-delete doc:%', 'invalid resource id prefix'],
  ['bulk-delete  viewer', 'the resource is empty'],
  ['bulk-delete doc ', 'the relation is empty'],
  ['bulk-delete doc viewer ', 'invalid subject type'],
  ['bulk-delete doc viewer user:', 'invalid subject id'],
  ['bulk-delete doc --subject-filter=', '--subject-filter is empty'],
  ['bulk-delete doc viewer user --subject-filter user', 'not both'],
  ['read doc --consistency-full --consistency-at-least x', 'only one of'],
  ['read doc --revision x --consistency-at-least y', 'only one of'],
  ['read doc --revision=', '--revision is empty'],
  ['watch doc --filter doc', 'not both'],
])('`%s` is rejected', async (command, message) => {
  await useServer(['doc:b#viewer@user:bo'])
  expect(await errorOf(`relationship ${command}`)).toContain(message)
  expect(await read()).toEqual(['doc:b viewer user:bo'])
})

test('lines are written in batches and in order, even if one repeats', async () => {
  await useServer()
  expect((await piped(viewers(5), 'create -b 2')).stdout).toMatch(/^(\S+\n){3}$/)
  await piped(['// note', 'doc:x\tviewer  user:ann ', '', 'doc:x viewer user:ann[on_site]'], 'touch')
  expect(await read('doc:x')).toEqual(['doc:x viewer user:ann[on_site]'])
  expect(await piped([], 'touch')).toMatchObject({ code: 0, stdout: '' })
})

test('a batch is cut before it outgrows a message', async () => {
  await useServer()
  const large = viewers(250).map((text) => `${text}[noted:{"note":"${'x'.repeat(20_000)}"}]`)
  expect((await piped(large, 'touch -b 1000')).stdout).toMatch(/^(\S+\n){3}$/)
})

test.each([
  'doc:x viewer',
  'doc:x viewer user:a b',
  'dog:x viewer user:ann',
  'doc:x veiwer user:ann',
  'doc:x view user:ann',
  'doc:x viewer folder:f',
  'doc:d0000 viewer user:ann',
])('the error for `%s` names its line and what was written', async (bad) => {
  await useServer()
  const [a, b, c, d, e] = viewers(5)
  const { error } = await piped([a, '', b, c, d, bad, e], 'create -b 3')
  expect(error).toMatch(/^`stdin`, line 6: .*\nwritten: 3 relationships, through line 4$/)
  expect(await read()).toHaveLength(3)
})

test('a batch whose reply is lost is not sent again, and is reported as in doubt', async () => {
  const { endpoint } = await useServer()
  const relay = await relayTo(Number(endpoint.split(':')[1]))
  let sent = false
  relay.cutOn = (chunk, direction) => {
    sent ||= chunk.includes('d0002')
    return sent && direction === 'reply'
  }
  expect((await piped(viewers(6), `touch -b 2 --endpoint ${relay.endpoint}`)).error).toMatch(
    /written: 2 relationships, through line 2; lines 3 to 4 may have been written too$/,
  )
})

test('standard input may be UTF-16, and all of it is written even if nobody reads the tokens', async () => {
  const env = variablesFor(await useServer())
  const input = Buffer.from(`\ufeff${viewers(40).join('\r\n\r\n')}`, 'utf16le')
  const { child, exited } = launch(['relationship', 'touch', '-b', '2'], { env, input })
  child.stdout.destroy()
  expect(await exited).toMatchObject({ code: 0, stderr: '' })
  expect(await read()).toHaveLength(40)
  expect(await run(['relationship', 'touch'], { env, input: 'what\n' })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^error: `stdin`, line 1: .*\nwritten: nothing\n$/),
  })
})

test('read filters by each part of its pattern', async () => {
  await useServer(['doc:ab#viewer@group:g', 'doc:ac#viewer@group:g#member', 'doc:b#banned@user:ann'])
  const ids = async (pattern) => (await read(pattern)).map((line) => /:(\w+)/.exec(line)[1]).join()
  expect(await ids('doc:a%')).toBe('ab,ac')
  expect(await ids('doc:%')).toBe('ab,ac,b')
  expect(await ids('doc banned')).toBe('b')
  expect(await ids('doc viewer group')).toBe('ab,ac')
  expect(await ids('doc viewer group:g')).toBe('ab')
  expect(await ids('doc  group:g#member')).toBe('ac')
  expect(await ids('doc --subject-filter user:ann')).toBe('b')
})

test('read pages through everything, and resumes from a cursor', async () => {
  await useServer(viewers(10))
  const all = await read('doc --page-limit 0')
  expect(all).toHaveLength(10)
  for (const size of [3, 5]) expect(await read(`doc --page-limit ${size}`)).toEqual(all)
  const first = await read('doc --page-limit 3 --limit 4 --show-cursor')
  const rest = await read('doc --page-limit 3 --cursor', first.pop().replace('Last cursor: ', ''))
  expect([first, rest]).toEqual([all.slice(0, 4), all.slice(4)])
  expect(
    (await jsonOf('relationship read doc --limit 2 --show-cursor')).map((each) => each.relationship.subject),
  ).toEqual(Array(2).fill({ object: { objectType: 'user', objectId: 'ann' } }))
})

test('bulk-delete keeps to its limit unless forced, and delete-object takes both sides', async () => {
  await useServer([...viewers(7), 'doc:x#viewer@group:g#member', 'group:g#member@user:bo', 'doc:x#banned@user:bo'])
  const command = 'relationship bulk-delete doc viewer user --optional-limit 3'
  expect(await errorOf(command)).toMatch('nothing was deleted; pass --force')
  expect(await jsonOf(`${command} --force`)).toMatchObject([{ relationshipsDeletedCount: '7' }])
  expect(await lines('relationship delete-object group:g')).toHaveLength(1)
  expect([...(await read()), ...(await read('group'))]).toEqual(['doc:x banned user:bo'])
})

test('watch prints what matches, resumes after a cut, and ends cleanly on a signal', async () => {
  const server = await useServer()
  const relay = await relayTo(Number(server.endpoint.split(':')[1]))
  const [revision] = await lines('relationship touch doc:before viewer user:ann')
  const { output, stop } = launch(['relationship', 'watch', '--revision', revision, '--filter', 'doc#viewer'], {
    env: variablesFor({ ...server, endpoint: relay.endpoint }),
  })
  await lines('relationship touch doc:a viewer group:g#member')
  await eventually(() => expect(output.stdout).toContain('TOUCHED'))
  relay.cut()
  await lines('relationship touch doc:a banned user:ann')
  await lines('relationship touch doc:a viewer user:ann[on_site]')
  await lines('relationship delete doc:before viewer user:ann')
  await eventually(() => expect(output.stdout).toContain('DELETED'))
  const { code, stdout } = await stop('SIGINT')
  expect([code, ...stdout.split('\n').slice(1, -1)]).toEqual([
    0,
    'TOUCHED doc:a viewer group:g member',
    'TOUCHED doc:a viewer user:ann[on_site]',
    'DELETED doc:before viewer user:ann',
  ])
})

test('watch starts from now by default, and with --json prints only replies', async () => {
  const env = variablesFor(await useServer(['doc:before#viewer@user:ann']))
  const { output, stop } = launch(['relationship', 'watch', 'doc', '--json'], { env })
  // Nothing shows when the stream has begun, so write until one is seen.
  let count = 0
  await eventually(async () => {
    await lines(`relationship touch doc:n${count++} viewer user:ann`)
    expect(output.stdout).toContain('\n}\n')
  })
  const { stdout } = await stop()
  expect(JSON.parse(`${stdout.split('\n}\n')[0]}}`)).toMatchObject({
    updates: [{ operation: 'OPERATION_TOUCH', relationship: { resource: { objectId: expect.stringMatching(/^n/) } } }],
  })
})
