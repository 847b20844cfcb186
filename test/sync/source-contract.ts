import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { parseSyncFile } from '../../src/integrations/sync/file/sync-file.js'
import { openSources } from '../../src/integrations/sync/sources/open.js'
import { closedAtEnd } from '../library/clients.js'
import { times } from '../support/seeded.js'
import { setUpSync } from './support.js'

// biome-ignore lint/suspicious/noTemplateCurlyInString: the file's own syntax
export const EXAMPLE = readFileSync('examples/sync/app.yaml', 'utf8').replace('sqlite:app.db', '${DSN}')
const TABLES = /`([^`]*)`/.exec(readFileSync('examples/sync/make-database.js', 'utf8'))[1]
const FIRST = [
  'project:site#editor@team:design#member',
  'project:site#viewer@team:ops#member',
  'team:design#member@user:ann=40example=2Ecom',
  'team:ops#member@user:bob=40example=2Ecom',
]

/**
 * Declares the tests that every kind of source must pass. `makeSource` returns an empty database's `dsn` and `exec`.
 */
export function sourceContract(makeSource) {
  async function example(options = {}) {
    const source = await makeSource()
    await source.exec(TABLES)
    return { ...source, ...(await setUpSync(EXAMPLE, { env: { DSN: source.dsn }, ...options })) }
  }

  test('only the difference is written, and only within the relations that the file owns', async () => {
    const schema = `caveat on(on bool) { on } definition user {} definition team { relation lead: user; relation member: user with on }
      /** Ours. */ definition project { relation owner: user; permission admin = owner }`
    const { db, sync, stored, exec } = await example({ schema })
    const foreign = ['project:site#owner@user:cy', 'team:ops#lead@user:cy']
    await db.write({ touch: [...foreign, `${FIRST[2]}[on]`] })
    expect((await sync('--print')).stdout).toBe(`${FIRST.join('\n')}\n`)
    expect(await sync('--page-size=1')).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringContaining('4 relationships written'),
    })
    expect(await stored()).toEqual([...FIRST, ...foreign].sort())
    const check = () =>
      db.check('project:site', 'editor', 'user:ann=40example=2Ecom', { consistency: 'fully_consistent' })
    const first = await check()
    expect([first.result, await db.readSchema()]).toEqual(['yes', expect.stringMatching(/Ours.*permission admin/s)])
    expect((await sync()).stdout).toBe('Read 9 rows: 0 relationships written, 0 deleted, 4 unchanged.\n')
    expect(await check()).toEqual(first)

    // Nobody is an editor any more, so only the schema remembers that the relation is the file's.
    await exec(`UPDATE shares SET level = 'Read only' WHERE level = 'editor'`)
    const added = 'project:site#x___52ead_20only@team:design#member'
    expect((await sync('--dry-run')).stdout).toMatch(
      `- ${FIRST[0]}\n+ ${added}\nRead 9 rows: 1 relationships to write, 1 to delete`,
    )
    expect(await check()).toEqual(first)
    await sync()
    expect(await stored()).toEqual([...FIRST.slice(1), ...foreign, added].sort())
  })

  test('a failed read, or a large deletion, changes nothing', async () => {
    const { sync, stored, exec, save } = await example()
    await exec(`INSERT INTO users VALUES ${times(2500, (n) => `(${n + 3}, 'u${n}', 'ops')`)}`)
    await sync()
    const before = await stored()
    expect(before).toHaveLength(2504)
    await exec('DELETE FROM users WHERE id = 1; UPDATE users SET email = NULL WHERE id = 2400')
    save(EXAMPLE.replace('SELECT email FROM users', 'SELECT email FROM users WHERE id < 3'))
    expect(await sync()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/`sync.yaml`, line 21: `.email`: it is NULL/),
    })
    await exec('DELETE FROM users WHERE id > 1000; ALTER TABLE shares RENAME TO gone')
    expect(await sync()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/line 24: the source failed: .*shares/),
    })
    await exec('ALTER TABLE gone RENAME TO shares')
    expect(await sync()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('1,503 of 2,504 relationships; if that is right, pass --allow-large-delete'),
    })
    expect(await stored()).toEqual(before)
    await sync('--allow-large-delete')
    expect(await stored()).toHaveLength(1001)
  })

  test('--interval keeps running after a failure, and stops on a signal', async () => {
    const { begin, stored, exec } = await example()
    const running = begin('--interval=50ms')
    await expect.poll(stored, { timeout: 30_000 }).toEqual(FIRST)
    await exec('ALTER TABLE teams RENAME TO gone; DELETE FROM users WHERE id = 2')
    await expect.poll(() => running.output.stderr, { timeout: 30_000 }).toContain('the sync failed')
    await exec('ALTER TABLE gone RENAME TO teams')
    await expect.poll(stored, { timeout: 30_000 }).toEqual(FIRST.slice(0, 3))
    expect((await running.stop()).code).toBe(0)
  })

  test('the source is read at one snapshot, and cannot be written', async () => {
    const { dsn, exec } = await makeSource()
    await exec(TABLES)
    const { cluster } = closedAtEnd(
      await openSources(parseSyncFile('f', EXAMPLE, () => {}).connection, { DSN: dsn }, 0),
    )
    const queryRows = async (fragments, ...parameters) => {
      const rows = []
      await cluster.query({ fragments, parameters }, (row) => rows.push(Object.fromEntries(row)))
      return rows
    }
    await exec('DELETE FROM users WHERE id = 1')
    expect(
      await queryRows`SELECT id, 9007199254740993 AS big, NULL AS nothing_here FROM users WHERE team = ${'design'}`,
    ).toEqual([{ id: 1n, big: 9007199254740993n, nothing_here: null }])
    await expect(queryRows`DELETE FROM users RETURNING id`).rejects.toThrow(/read.only|syntax error/)
  })

  test('nested groups are followed, unless the expansion is shallow; odd ids stay apart', async () => {
    const { dsn, exec } = await makeSource()
    await exec(`CREATE TABLE links (grp TEXT, who TEXT, nested INTEGER);
      INSERT INTO links VALUES ('a:b', 'Ann', 0), ('a:b', 'ann', 0), ('a:b', 'c''; --', 1), ('c''; --', '*', 0), ('c''; --', '李', 0)`)
    const list = (query) => ({ query, map: { id: '.id', display_name: '.id' } })
    const expanding = (entitlement_id, principal_id, shallow) => ({
      ...{ entitlement_id, principal_id, principal_type: 'Group' },
      expandable: { shallow, entitlement_ids: [`'Group:' + ${principal_id} + ':member'`] },
    })
    const members = [
      { skip_if: '.nested', principal_type: 'user', principal_id: '.who', entitlement_id: 'member' },
      { ...expanding('member', '.who'), skip_if: '.nested == 0' },
    ]
    const { db, sync } = await setUpSync({
      connect: { dsn },
      resource_types: {
        user: { list: list('SELECT who AS id FROM links') },
        Group: {
          list: list('SELECT grp AS id FROM links'),
          grants: [
            {
              vars: { ID: 'resource.ID', from: 'links' },
              query: 'SELECT * FROM ?<from|identifier> WHERE grp = ?<id> AND grp = ?<Id>',
              map: members,
            },
          ],
        },
        app: {
          list: list("SELECT 'x' AS id"),
          grants: [{ query: "SELECT 'a:b' AS grp", map: [expanding('deep', '.grp'), expanding('near', '.grp', true)] }],
        },
      },
    })
    expect(await sync()).toMatchObject({ code: 0, stderr: '' })
    const holders = async (relation) => {
      const ids = []
      for await (const { id } of db.lookupSubjects('app:x', relation, 'user', { consistency: 'fully_consistent' }))
        ids.push(id)
      return ids
    }
    expect([await holders('deep'), await holders('near')]).toEqual([
      ['=2A', '=E6=9D=8E', 'Ann', 'ann'],
      ['Ann', 'ann'],
    ])
    expect((await sync('--print-schema')).stdout).toContain(
      '// `Group`\ndefinition x___47roup {\n\trelation member: user | x___47roup#member\n}',
    )
  })
}
