// Backups pass between the real zed and `clove`, in both directions and on both servers.
import { copyFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { isolate, lines } from '../cli/in-process.js'
import { asLine, RELATIONSHIPS, SCHEMA } from './support/documents.js'
import { compactJson } from './support/printed.js'
import { startServer, stored } from './support/servers.js'
import { connectionFlags, zedIn } from './support/tools.js'

/** Enough for several blocks of the file, pages of the export and transactions of the restore. */
const BULK = Array.from({ length: 6000 }, (_, at) => `team:t${at}#member@user:u${at}`)

/** Both tools in one folder. Each takes a command line, and returns the lines that it prints. */
function tools() {
  const zed = zedIn(isolate())
  const linesOf = (text) => text.split('\n').slice(0, -1)
  return { zed: async (line) => linesOf(await zed.output(line)), clove: lines }
}

test.for([
  ['zed', 'SpiceDB', 'clove', 'Clove'],
  ['zed', 'Clove', 'clove', 'SpiceDB'],
  ['clove', 'SpiceDB', 'zed', 'Clove'],
  ['clove', 'Clove', 'zed', 'SpiceDB'],
])('%s backs up %s, and %s restores that to %s', async ([writer, from, reader, to]) => {
  const [source, target] = await Promise.all([startServer(from), startServer(to, { empty: true })])
  const run = tools()
  await source.db.import(BULK)
  const everything = [...RELATIONSHIPS, ...BULK].sort()
  await run[writer](`backup create file --page-limit=900 ${connectionFlags(source)}`)
  const restore = `backup restore file --batch-size=700 --batches-per-transaction=3 ${connectionFlags(target)}`
  await run[reader](restore)
  expect(await target.db.readSchema()).toBe(SCHEMA)
  expect(await stored(target)).toEqual(everything)

  await target.db.write({ touch: ['doc:lab#viewer@user:cy'] })
  await expect(run[reader](restore)).rejects.toThrow(/already exist|duplicate relationships/)
  await run[reader](`${restore} --conflict-strategy=touch`)
  expect(await stored(target)).toEqual(everything)
})

test.for([
  ['zed', 'clove'],
  ['clove', 'zed'],
])('what %s writes, %s parses and redacts', async ([writer, reader]) => {
  const source = await startServer('Clove')
  const run = tools()
  await run[writer](`backup create file ${connectionFlags(source)}`)
  expect((await run[reader]('backup parse-schema file')).join('\n')).toBe(SCHEMA)
  expect(await run[reader]('backup parse-revision file')).toEqual([source.token])
  expect((await run[reader]('backup parse-relationships file')).map(compactJson).sort()).toEqual(
    RELATIONSHIPS.map(asLine),
  )

  // The tools number the new names differently, so the redacted data is judged by its shape and its answers.
  copyFileSync('file', 'copy')
  const mapping = await run[reader]('backup redact copy --redact-object-ids=false')
  const names = Object.fromEntries(mapping.map((line) => line.trim().split(/\s+/)))
  const target = await startServer('Clove', { empty: true })
  await run[writer](`backup restore copy.redacted ${connectionFlags(target)}`)
  const held = await stored(target)
  expect(held).toHaveLength(RELATIONSHIPS.length)
  expect(held.join()).not.toMatch(/\b(doc|folder|team|user|viewer|member|on_site|tagged)\b/)
  const check = (id, user) => target.db.check(`${names.doc}:${id}`, names.view, `${names.user}:${user}`)
  const answers = [await check('plan', 'bo'), await check('menu', 'bo'), await check('loan', 'fay')]
  expect(answers.map(({ result }) => result)).toEqual(['yes', 'no', 'conditional'])
})
