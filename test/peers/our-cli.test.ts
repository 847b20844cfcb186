// The `clove` commands against the real SpiceDB, and beside the real zed.
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import Libsql from 'libsql'
import { expect, test } from 'vitest'
import { clove, errorOf, isolate, jsonOf, lines, variablesFor } from '../cli/in-process.js'
import { closedAtEnd } from '../library/clients.js'
import { KEY, launch, run } from '../support/clove.js'
import { asLine, RELATIONSHIPS, SCHEMA, VALIDATION_FILE } from './support/documents.js'
import { asSet, compactJson, linesOf, masked, unordered } from './support/printed.js'
import { startServer, stored } from './support/servers.js'
import { connectionFlags, zedIn } from './support/tools.js'

const FULL = '--consistency-full'
const SYNC_EXAMPLE = fileURLToPath(new URL('../../examples/sync/', import.meta.url))

/** Starts SpiceDB, and points the commands at it. */
async function useSpiceDB(options?) {
  const server = await startServer('SpiceDB', options)
  const env = variablesFor({ endpoint: server.endpoint, token: KEY })
  return { ...server, env, cwd: isolate(env) }
}

test('reading commands print what zed prints', async () => {
  const server = await useSpiceDB()
  const zed = zedIn()
  const at = `--consistency-at-exactly=${server.token}`
  const same = (text) => text
  const json = (text) => JSON.parse(text)
  const commands = [
    ['schema read', same],
    [`relationship read doc --page-limit=3 ${at}`, compactJson],
    [`relationship read doc:l% viewer user:fay ${at}`, same],
    [`relationship read doc:notes --json ${at}`, json],
    [`relationship read doc --limit=2 --show-cursor ${at}`, same],
    [`permission check doc:plan view user:bo ${at}`, same],
    [`permission check doc:lab view user:cy --json ${at}`, json],
    [`permission check doc:lab view user:cy --caveat-context={"badge":3} ${at}`, same],
    [`permission check doc:plan edit user:ann --schema ${at}`, (text) => linesOf(text).join('\n')],
    [`permission bulk doc:plan#view@user:bo doc:lab#view@user:cy doc:menu#view@user:bo ${at}`, same],
    [`permission expand view doc:plan ${at}`, unordered],
    [`permission expand edit doc:plan --json ${at}`, json],
    [`permission lookup-resources doc view user:cy ${at}`, asSet],
    [`permission lookup-resources doc view user:ann --page-limit=1 ${at}`, asSet],
    [`permission lookup-subjects doc:menu view user ${at}`, same],
    [`permission lookup-subjects doc:loan view user ${at}`, asSet],
  ]
  for (const [line, tidy] of commands) {
    const theirs = await zed.output(`${line} ${connectionFlags(server)}`)
    expect(theirs, line).not.toBe('')
    expect.soft(tidy(masked(`${(await lines(line)).join('\n')}\n`)), line).toEqual(tidy(masked(theirs)))
  }
})

test('--explain shows the steps, a caveat, and the way into a cycle', async () => {
  const { db } = await useSpiceDB()
  await db.write({ touch: ['team:x#member@team:y#member', 'team:y#member@team:x#member'] })
  const explained = async (line) => linesOf(masked((await clove(`permission ${line} --explain ${FULL}`)).stdout))
  expect(await explained('check doc:plan viewer user:bo')).toEqual([
    'true',
    '✓ doc:plan viewer',
    '└── ✓ team:eng member',
    '    └── user:bo',
  ])
  expect(await explained('bulk doc:lab#viewer@user:cy')).toEqual([
    'doc:lab#viewer@user:cy => caveated',
    '? doc:lab viewer',
    '└── ? floor == badge on_site',
    '    ├── {"floor":2}',
    '    └── missing context: badge',
  ])
  expect(await explained('check team:x member user:ann')).toEqual([
    '! team:x member',
    '└── ! team:y member',
    '    └── ! team:x member (cycle)',
  ])
})

test('schemas are written, imported and copied, over TLS and through contexts', async () => {
  const [spicedb, other] = await Promise.all([
    startServer('SpiceDB', { tls: true, empty: true }),
    startServer('Clove', { empty: true }),
  ])
  isolate()
  await lines(`context set clove ${other.endpoint} ${KEY} --insecure`)
  await lines(`context set spicedb ${spicedb.endpoint} ${KEY} --certificate-path=${spicedb.certPath}`)
  expect((await lines('version'))[1]).toMatch(/^service: (?!\(unknown\))./)
  expect(await errorOf('schema read')).toContain('no schema')
  expect(await errorOf('schema read --token=wrong')).toContain('invalid preshared key')
  expect(await errorOf('schema read --certificate-path=')).toContain('--certificate-path')

  writeFileSync('user.zed', 'definition user {}')
  expect(await jsonOf('schema write user.zed')).toEqual([{ writtenAt: { token: expect.any(String) } }])
  writeFileSync('documents.yaml', VALIDATION_FILE)
  await lines('import documents.yaml --batch-size=4 --workers=2')
  expect(await stored(spicedb)).toEqual(RELATIONSHIPS)
  expect(await errorOf('schema write user.zed')).toContain('at least one relationship exists')

  await lines('schema copy spicedb clove')
  expect(await other.db.readSchema()).toBe(SCHEMA)
  const larger = `${SCHEMA}\n\ndefinition visitor {}`
  await other.db.writeSchema(larger)
  await lines('schema copy clove spicedb')
  expect(await spicedb.db.readSchema()).toBe(larger)
})

test('relationships are written, paged and deleted, and a failure says where it was', async () => {
  const server = await useSpiceDB()
  const read = (more = '') => lines(`relationship read doc:new ${FULL}${more}`)
  const [token] = await lines('relationship create doc:new author user:ann')
  expect(await lines(`permission check doc:new edit user:ann --revision=${token}`)).toEqual(['true'])
  expect(await errorOf('relationship create doc:new author user:ann')).toContain('already existed')
  await lines('relationship touch doc:new viewer user:cy --caveat=on_site --expiration-time=2999-01-01T00:00:00Z')
  await lines('relationship delete doc:new author user:ann')
  expect(await read()).toEqual(['doc:new viewer user:cy[on_site][expiration:2999-01-01T00:00:00Z]'])

  const banned = ['a', 'b', 'c', 'd'].map((id) => `doc:new banned user:${id}`)
  const input = [...banned, 'doc:new banned user:e', 'doc:new author team:eng'].join('\n')
  const { code, stderr } = await run(['relationship', 'touch', '-b', '2'], { env: server.env, input })
  expect([code, stderr]).toEqual([1, expect.stringMatching(/line 6: .*\nwritten: 4 relationships, through line 4\n/)])
  const first = await read(' --limit=3 --page-limit=2 --show-cursor')
  const rest = await read(` --page-limit=2 --cursor=${first.pop().replace('Last cursor: ', '')}`)
  expect([...first, ...rest].slice(0, -1)).toEqual(banned)

  const bulk = 'relationship bulk-delete doc:new --optional-limit=2'
  expect(await errorOf(bulk)).toContain('nothing was deleted; pass --force')
  expect(await jsonOf(`${bulk} --force`)).toMatchObject([{ relationshipsDeletedCount: '5' }])
  expect(await stored(server)).toEqual(RELATIONSHIPS)
})

test('watch misses nothing after its banner, though the server restarts before its first message', async () => {
  const { db, env, process } = await useSpiceDB({ flags: ['--enable-revision-heartbeat=false'] })
  const { output, stop } = launch(['relationship', 'watch'], { env })
  await expect.poll(() => output.stdout).toContain('starting watch')
  await process.stop('SIGKILL')
  await process.start()
  await lines('relationship touch', RELATIONSHIPS[2].replace('loan', 'new'))
  await db.writeSchema(`${SCHEMA}\ndefinition robot {}`)
  await db.write({ delete: ['doc:plan#author@user:ann'] })
  await expect.poll(() => output.stdout + output.stderr).toMatch(/DELETED|error/)
  const { code, stdout } = await stop('SIGINT')
  expect([code, ...linesOf(stdout).slice(1)]).toEqual([
    0,
    `TOUCHED ${asLine(RELATIONSHIPS[2].replace('loan', 'new'))}`,
    'SCHEMA UPDATED',
    'DELETED doc:plan author user:ann',
  ])
})

test('a backup restores what is missing, and with `skip` leaves the rest', async () => {
  const server = await useSpiceDB()
  await lines('backup create file --page-limit=4')
  await server.db.write({ delete: RELATIONSHIPS.slice(3, 9), touch: ['doc:lab#viewer@user:cy'] })
  await lines('backup restore file --conflict-strategy=skip --rewrite-legacy')
  expect(await stored(server)).toEqual(['doc:lab#viewer@user:cy', ...RELATIONSHIPS.slice(1)])
})

test("Clove's additions fail with an error that says so", async () => {
  const server = await useSpiceDB()
  const assuming = '--assuming=doc:plan#banned@user:ann'
  for (const line of [
    `permission check doc:plan view user:ann ${assuming}`,
    `permission bulk doc:plan#view@user:ann ${assuming}`,
    `permission lookup-resources doc view user:ann ${assuming}`,
    `permission lookup-subjects doc:plan view user ${assuming}`,
    'permission lookup-resources doc view user:ann --within=folder:work',
    'permission list doc:plan user:ann',
    'relationship delete-object doc:plan',
  ])
    expect(await clove(line), line).toEqual({ code: 1, stdout: '', error: expect.stringContaining('a Clove server') })
  expect(await stored(server)).toEqual(RELATIONSHIPS)
})

test('`clove sync` writes a schema and grants, and a later run takes away what the source has lost', async () => {
  const server = await useSpiceDB({ empty: true, flags: ['--datastore-revision-quantization-interval=1h'] })
  const { cwd, env } = server
  execFileSync(process.execPath, [`${SYNC_EXAMPLE}make-database.js`], { cwd })
  async function sync(...flags) {
    const { code, stdout, stderr } = await run(['sync', `--config-path=${SYNC_EXAMPLE}app.yaml`, ...flags], {
      cwd,
      env,
    })
    expect(code, stderr).toBe(0)
    return stdout
  }
  await sync()
  const [ann, bob] = ['ann', 'bob'].map((name) => `user:${name}=40example=2Ecom`)
  const teams = [`team:design#member@${ann}`, `team:ops#member@${bob}`]
  const editors = 'project:site#editor@team:design#member'
  expect(await stored(server)).toEqual([editors, 'project:site#viewer@team:ops#member', ...teams])
  expect(await sync('--dry-run')).toContain('0 relationships to write, 0 to delete, 4 unchanged')

  // `viewer` is then known only by its comment, which SpiceDB must have kept.
  closedAtEnd(new Libsql('app.db')).exec("UPDATE shares SET level = 'read-only' WHERE level = 'viewer'")
  await sync()
  expect(await stored(server)).toEqual([editors, 'project:site#x__read_2donly@team:ops#member', ...teams])
})
