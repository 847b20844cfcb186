// Every command of the real server runs as a `clove` command, given every flag that its help lists.
import { expect, test } from 'vitest'
import { ANY_PORT, KEY, run, start } from '../support/clove.js'
import { testDatabase } from '../support/databases.js'
import { runSpiceDB } from './support/spicedb.js'

const ABSENT = ['spicedb lsp', 'spicedb postgres-fdw']
const COMMANDS = JSON.parse((await runSpiceDB(['list-flags'])).stdout)

/** Each flag has the real server's default, except that a server needs a key and stays off fixed ports. */
function argumentOf({ name, type, default: printed }) {
  if (name === 'grpc-preshared-key') return `--${name}=${KEY}`
  if (name.endsWith('-addr') && printed.startsWith(':')) return `--${name}=${ANY_PORT}`
  const isList = /^string./.test(type)
  return `--${name}=${isList ? printed.slice(1, -1) : printed}`
}

async function migratedDatastore() {
  const flags = ['--datastore-engine=postgres', `--datastore-conn-uri=${await testDatabase()}`]
  await run(['datastore', 'migrate', 'head', ...flags])
  return flags
}

const lineOf = (command) => [...command.split(' ').slice(1), ...COMMANDS[command].map(argumentOf)]
const present = Object.keys(COMMANDS).filter((command) => !ABSENT.includes(command))

test.each(present.filter((command) => command.includes('serve')))('%s starts', async (command) => {
  expect(COMMANDS[command].length).toBeGreaterThan(30)
  const server = await start(lineOf(command))
  expect((await server.stop()).code).toBe(0)
  expect(server.log().filter(({ message }) => /has no effect/.test(message))).toEqual([])
})

test.each(present.filter((command) => !command.includes('serve')))('%s succeeds', async (command) => {
  const revision = command.endsWith('migrate') ? ['head'] : []
  const datastore = /migrate|gc|repair/.test(command) ? await migratedDatastore() : []
  const { code, stderr } = await run([...lineOf(command), ...revision, ...datastore])
  expect(code, stderr).toBe(0)
})

// The real server adds `completion` only as it runs, so that one is not in its list.
test.each([...ABSENT, 'spicedb completion'])('%s is refused by name', async (command) => {
  const { code, stderr } = await run(command.split(' ').slice(1))
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining(command.split(' ')[1]) })
})
