import { expect, test } from 'vitest'
import { run } from '../support/clove.js'
import { times } from '../support/seeded.js'
import { folderWith, serverWith } from './schema-files.js'

const SCHEMA = `caveat open(today bool) { today }
definition user {}
definition page { relation viewer: user | user with open }`
const GRANTS = times(25, (n) => `page:p${n}#viewer@user:ann`)
const fileOf = (schema, lines) => JSON.stringify({ schema, relationships: lines.join('\n') })

async function countIn(db) {
  let count = 0
  for await (const _ of db.export({ consistency: 'fully_consistent' })) count++
  return count
}

test('writes schema and relationships under a prefix, which a later import finds by itself', async () => {
  const { db, env } = await serverWith()
  const cwd = folderWith({
    'a.yaml': fileOf(SCHEMA, GRANTS),
    'b.yaml': fileOf(undefined, [GRANTS[0], 'page:b#viewer@user:bo[open:{"today":true}]']),
  })
  const flags = ['--schema-definition-prefix', 'app', '--batch-size', '4', '--workers', '3']
  expect(await run(['import', 'a.yaml', ...flags], { cwd, env })).toMatchObject({ code: 0, stdout: '' })
  expect(await run(['import', 'b.yaml'], { cwd, env })).toMatchObject({ code: 0, stdout: '' })
  expect([await countIn(db), await db.can('app/page:b', 'viewer', 'app/user:bo')]).toEqual([26, true])
})

test('a file that breaks its own schema writes nothing, and a server error says how much was imported', async () => {
  const { db, env } = await serverWith(SCHEMA)
  const before = await db.readSchema()
  const cwd = folderWith({
    'a.yaml': fileOf(`${SCHEMA} definition more {}`, [
      ...GRANTS.slice(0, 4),
      'page:a#owner@user:bo',
      ...GRANTS.slice(4),
    ]),
  })
  const refused = await run(['import', 'a.yaml'], { cwd, env })
  expect([refused.code, await countIn(db)]).toEqual([1, 0])
  expect(refused.stderr).toContain('`a.yaml`, line 1: relation/permission `owner` not found')

  const stopped = await run(['import', 'a.yaml', '--schema=false', '--batch-size=2'], { cwd, env })
  expect([stopped.code, await countIn(db), await db.readSchema()]).toEqual([1, 4, before])
  expect(stopped.stderr).toContain('The import stopped after 4 relationships.')

  await run(['import', 'a.yaml', '--relationships=false'], { cwd, env })
  expect([await countIn(db), await db.readSchema()]).toEqual([4, expect.stringContaining('definition more')])
})
