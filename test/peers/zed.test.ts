// The real zed prints the same against Clove as against SpiceDB, but for the rows of docs/compatibility.md.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { KEY } from '../support/clove.js'
import { asLine, RELATIONSHIPS, SCHEMA, VALIDATION_FILE } from './support/documents.js'
import { asSet, linesOf, masked, unordered } from './support/printed.js'
import { startBoth, startServer, stored } from './support/servers.js'
import { connectionFlags, trustFlags, zedIn } from './support/tools.js'

const FULL = '--consistency-full'
const CURSOR = /^Last cursor: (\S+)$/m

/** Runs zed's everyday commands on an empty server. Returns what each printed, or the code that it failed with. */
async function transcriptOn(server) {
  const zed = zedIn()
  const transcript = {}
  const command = (line) => `${line} ${connectionFlags(server)}`
  async function step(line, { input = '', tidy = (text) => text, name = line } = {}) {
    const { code, stdout, stderr } = await zed.run(command(line), input)
    // The servers word their errors differently. Where zed gives no code, the words are its own.
    const cause = /code = (\w+)/.exec(stderr)?.[1] ?? /"error":"([^"]*)/.exec(stderr)?.[1] ?? stderr
    transcript[name] = tidy(masked(stdout)).trimEnd() + (code === 0 ? '' : `[exit ${code}] ${cause}`.trimEnd())
    return stdout
  }

  writeFileSync(join(zed.cwd, 'documents.yaml'), VALIDATION_FILE)
  await step('schema read', { name: 'no schema' })
  await step('schema write --json', { input: 'definition user {}' })
  await step('schema write', { input: 'definition user {' })
  await step('import documents.yaml --batch-size=4')
  await step('schema read')
  await step('version')

  // These come first, as SpiceDB hides the steps that it has cached. Its order of a union's steps is not fixed.
  await step(`permission check doc:plan viewer user:bo --explain ${FULL}`)
  await step(`permission check doc:lab viewer user:cy --explain ${FULL}`)
  await step(`permission check doc:loan viewer user:fay --explain --caveat-context={"badge":3} ${FULL}`)
  await step(`permission bulk doc:menu#banned@user:bo doc:plan#author@user:ed --explain ${FULL}`)
  await step(`permission check doc:plan author user:ann --schema ${FULL}`)
  await step(`permission check doc:lab view user:cy --json ${FULL}`)
  await step(`permission check doc:lab view user:cy --caveat-context={"badge":"x"} ${FULL}`)
  await step(`permission check doc:menu view user:bo --error-on-no-permission ${FULL}`)
  await step(`permission check doc:menu nope user:bo ${FULL}`)
  await step(
    `permission bulk doc:plan#view@user:bo doc:lab#view@user:cy doc:menu#view@user:bo doc:lab#nope@user:cy ${FULL}`,
  )
  await step(`permission expand view doc:plan ${FULL}`, { tidy: unordered })
  await step(`permission expand edit doc:plan --json ${FULL}`)
  await step(`permission lookup-resources doc view user:cy ${FULL}`, { tidy: asSet })
  await step(`permission lookup-resources doc view user:cy --caveat-context={"badge":2} --page-limit=1 ${FULL}`, {
    tidy: asSet,
  })
  await step(`permission lookup-subjects doc:menu view user ${FULL}`)
  await step(`permission lookup-subjects doc:loan view user ${FULL}`, { tidy: asSet })
  await step(`permission lookup-subjects doc:plan view team#member ${FULL}`)

  await step(`relationship read doc --page-limit=3 ${FULL}`)
  await step(`relationship read doc:l% viewer user:fay --json ${FULL}`)
  const [, cursor] = CURSOR.exec(await step(`relationship read doc --limit=4 --show-cursor ${FULL}`))
  await step(`relationship read doc --limit=4 --cursor=${cursor} ${FULL}`, { name: 'second page' })

  const start = (await step('relationship create doc:new author user:ann')).trim()
  await step('relationship create doc:new author user:ann --json')
  await step('relationship touch doc:new author team:eng')
  await step(
    'relationship touch doc:new viewer user:cy --caveat=on_site:{"floor":1} --expiration-time=2999-01-01T00:00:00Z',
  )
  const input = ['doc:new viewer team:eng#member', 'doc:new banned user:bo', 'doc:new banned user:ed'].join('\n')
  await step('relationship touch --batch-size=2', { input })
  await step(`relationship read doc:new ${FULL}`)
  const end = (await step('relationship delete doc:new author user:ann')).trim()
  await step(`permission check doc:new edit user:ann --consistency-at-exactly=${start}`, { name: 'at an old token' })
  await step(`permission check doc:new edit user:ann --consistency-at-least=${end}`, { name: 'at a new token' })
  await step('relationship bulk-delete doc:new --optional-limit=2')
  await step('relationship bulk-delete doc:new --optional-limit=2 --force')
  await step('schema write', { input: `${SCHEMA}\ndefinition robot {}`, name: 'a larger schema' })
  await step('relationship touch team:last member user:ann')

  for (const flags of ['', ' --filter=team#member']) {
    const { output } = zed.launch(command(`relationship watch --revision=${start}${flags}`))
    await expect.poll(() => output.stdout + output.stderr).toContain('team:last member user:ann\n')
    // The updates of one revision come in any order.
    transcript[`watch${flags}`] = linesOf(output.stdout).slice(1).sort().join('\n')
  }
  transcript['a wrong key'] = /code = \w+/.exec((await zed.run(`${command('schema read')} --token=wrong`)).stderr)[0]
  return transcript
}

test.for([false, true])("zed's everyday commands print the same (TLS: %s)", { timeout: 300_000 }, async (tls) => {
  const [spicedb, clove] = await Promise.all((await startBoth({ tls, empty: true })).map(transcriptOn))
  expect(clove).toEqual(spicedb)

  // Equal transcripts could also be equal failures.
  const failures = Object.values(clove).flatMap((text) => /\[exit 1\].*/.exec(text) ?? [])
  expect(failures).toEqual([
    '[exit 1] NotFound',
    '[exit 1] InvalidArgument',
    '[exit 1] InvalidArgument',
    '[exit 1]',
    '[exit 1] FailedPrecondition',
    '[exit 1] AlreadyExists',
    '[exit 1] InvalidArgument',
    expect.stringContaining('more than 2 relationships were found'),
  ])
  expect(clove).toMatchObject({
    'schema read': SCHEMA,
    'second page': expect.stringContaining(asLine(RELATIONSHIPS[4])),
    'at an old token': 'true',
    'at a new token': 'false',
    watch: expect.stringMatching(/^DELETED doc:new author user:ann$.*^SCHEMA UPDATED$/ms),
  })
})

test("zed's contexts reach both servers over TLS, and `schema copy` goes both ways", async () => {
  const [spicedb, clove] = await Promise.all([
    startServer('SpiceDB', { tls: true }),
    startServer('Clove', { tls: true, empty: true }),
  ])
  const zed = zedIn()
  for (const server of [spicedb, clove])
    await zed.output(`context set ${server.name} ${server.endpoint} ${KEY} ${trustFlags(server)}`)
  expect(await zed.output('context list')).toMatch(new RegExp(`✓ +Clove +${clove.endpoint} +<redacted> +custom`))
  await zed.output('schema copy SpiceDB Clove')
  expect(await zed.output('schema read')).toBe(`${SCHEMA}\n`)

  const larger = `${SCHEMA}\n\ndefinition visitor {}`
  await zed.output('schema write', larger)
  await zed.output('schema copy Clove SpiceDB')
  await zed.output('context use SpiceDB')
  expect(await zed.output('schema read')).toBe(`${larger}\n`)
  expect([await stored(spicedb), await stored(clove)]).toEqual([RELATIONSHIPS, []])
})
