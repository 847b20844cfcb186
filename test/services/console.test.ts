import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connect } from '../../src/client/index.js'
import { mintToken } from '../../src/server/access/tokens.js'
import { closedAtEnd, SCHEMA } from '../library/clients.js'
import { openPage } from '../support/browser.js'
import { ANY_PORT, KEY, serve } from '../support/clove.js'
import { relayTo } from '../support/relay.js'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'

const SCOPED = mintToken()
const ACCOUNTS = {
  role: [{ id: 'ask', permission: { 'authzed.v1/CheckPermission': '!CheckPermissionRequest.with_tracing' } }],
  service_account: [{ id: 'asker', token: [{ id: 'one', hash: SCOPED.hash }] }],
  policy: [{ id: 'it', principal_id: 'asker', principal_type: 'service_account', roles: ['ask'] }],
}

async function openConsole() {
  const accounts = join(tempFolder(), 'accounts.yaml')
  writeFileSync(accounts, JSON.stringify(ACCOUNTS))
  const server = await serve([
    '--console',
    '--http-addr',
    ANY_PORT,
    '--extender-enabled=authzed-fgam',
    `--extender-authzed-fgam-endpoint=${accounts}`,
  ])
  const db = closedAtEnd(connect({ endpoint: server.endpoint, token: KEY }))
  await db.writeSchema(SCHEMA)
  const pages = times(120, (n) => `page:p${String(n).padStart(3, '0')}#viewer@group:crew#member`)
  const others = [
    'page:a#viewer@user:*',
    'page:a#banned@user:bob',
    'page:b#viewer@user:cy[on_floor:{"floor":3}]',
    'group:crew#member@user:ann',
  ]
  await db.import([...pages, ...others])
  const relay = await relayTo(Number(server.addressOf('HTTP').split(':')[1]))
  const ui = await openPage(`http://${relay.endpoint}/`)
  async function signIn(token) {
    await ui.page.getByLabel('Token').fill(token)
    await ui.page.keyboard.press('Enter')
  }
  return { ...ui, db, relay, signIn }
}

test('an operator browses, asks, watches and changes the schema', async () => {
  const { page, role, press, tab, sees, submit, append, shot, textsOf, signIn, db, relay, urls } = await openConsole()
  await signIn('wrong')
  await sees('The server does not know this token')
  await shot('sign-in')
  await signIn(KEY)
  await tab('Changes')
  await sees('Watching')

  await tab('Relationships')
  await submit('Filter', { Resource: 'page' })
  await sees('if on_floor {"floor":3}')
  await shot('browse')
  await press('Next')
  await role('cell', 'page:p047').waitFor()
  await press('Next')
  await expect.poll(async () => (await textsOf('tbody tr')).length).toBe(23)
  expect(await role('button', 'Next').isDisabled()).toBe(true)
  await submit('Filter', { Resource: 'page:p11*', Subject: 'group:crew#member' })
  await expect.poll(async () => (await textsOf('tbody tr')).length).toBe(10)
  await press('Delete page:p110#viewer@group:crew#member')
  await page.keyboard.press('Enter')
  await press('Delete page:p111#viewer@group:crew#member')
  await press('Delete')
  await sees('Deleted page:p111')
  const stillThere = (id) => db.can(`page:${id}`, 'view', 'user:ann')
  expect([await stillThere('p110'), await stillThere('p111')]).toEqual([true, false])
  await page.getByText('Add a relationship').click()
  await submit('Add', { Resource: 'page:c', Relation: 'author', Subject: 'user:di' })
  await sees('Added page:c#author@user:di')

  await tab('Who can')
  await submit('List subjects', { 'Subject type': 'user', Permission: 'view', Resource: 'page:a' })
  await sees('Everyone except bob')
  await tab('What can')
  await submit('List resources', { Subject: 'user:cy', Permission: 'view', 'Resource type': 'page' })
  await sees('Missing context: badge')
  await shot('what-can')
  await press('Why page:b')
  await role('img', 'Conditional, viewer, page:b, if on_floor, needs badge').waitFor()
  await submit('Check', { Context: '{"badge":4}' })
  await sees('user:cy does not have view')
  await shot('live-check')
  await submit('Check', { Permission: 'veiw' })
  await sees('did you mean view?')

  await tab('Schema')
  await append('Schema', '\n/** <b>New</b> */\ndefinition team { relation lead: user }')
  await press('Preview changes')
  await sees('Adds the definition team')
  expect((await textsOf('ins')).join()).toContain('<b>New</b>')
  await shot('diff')
  await page.keyboard.press('Escape')
  expect(await db.readSchema()).not.toContain('team')
  await press('Preview changes')
  await sees('Adds the definition team')
  await db.writeSchema(`${SCHEMA} definition late {}`)
  await press('Write schema')
  await sees('has just been changed by someone else')
  await press('Preview changes')
  await sees('Removes the definition late')
  await press('Write schema')
  await sees('The schema was written.')
  expect(await db.readSchema()).toContain('definition team')

  await tab('Changes')
  relay.mode = 'refused'
  relay.cut()
  await sees('Connecting')
  await db.write({ touch: ['team:t#lead@user:ann'] })
  relay.mode = 'open'
  await sees('team:t#lead@user:ann')
  expect(await textsOf('.rows .badge')).toEqual(['written', 'schema', 'schema', 'written', 'deleted'])
  await shot('changes')
  await tab('Schema')
  await append('Schema', '\n// not written')
  await press('Sign out')
  await press('Discard')
  await page.getByLabel('Token').waitFor()
  expect(
    JSON.stringify([urls, await page.evaluate(() => [{ ...localStorage }, { ...sessionStorage }, document.cookie])]),
  ).not.toContain(KEY)
})

test('a check is run again after a deletion in another tab of the console', async () => {
  const { press, tab, sees, submit, signIn } = await openConsole()
  await signIn(KEY)
  await submit('Filter', { Resource: 'page:p111' })
  await tab('Check')
  await submit('Check', { Subject: 'user:ann', Permission: 'view', Resource: 'page:p111' })
  await sees('user:ann has view')
  await tab('Relationships')
  await press('Delete page:p111#viewer@group:crew#member')
  await press('Delete')
  await tab('Check')
  await sees('user:ann does not have view')
})

test('a service account gets its own rights and no more', async () => {
  const { role, tab, sees, submit, signIn } = await openConsole()
  await signIn(SCOPED.token)
  await submit('Filter', { Resource: 'page' })
  await role('alert')
    .getByText(/ReadRelationships/)
    .waitFor()
  for (const [name, method] of [
    ['Changes', /Watch/],
    ['Schema', /ReadSchema/],
  ]) {
    await tab(name)
    await role('alert').getByText(method).waitFor()
  }
  await tab('Check')
  await submit('Check', { Subject: 'user:ann', Permission: 'view', Resource: 'page:a' })
  await sees('user:ann has view')
  await sees('This token may not trace checks')
})

test('a line shows the caveat of its relationship, and a path whose caveat is false is not drawn as the reason', async () => {
  const { page, role, tab, submit, shot, signIn, db } = await openConsole()
  await db.writeSchema(SCHEMA.replace('| user:* |', '| user:* | group#member with on_floor |'))
  await db.write({ touch: ['page:c#viewer@group:crew#member[on_floor:{"floor":3}]', 'page:c#viewer@user:ann'] })
  await signIn(KEY)
  await tab('Check')
  await submit('Check', { Subject: 'user:ann', Permission: 'view', Resource: 'page:c', Context: '{"badge":4}' })
  const blocked = role('img', 'Allowed, includes if on_floor ✕, member, group:crew')
  expect(await blocked.getAttribute('class')).toBe('node idle')
  expect(await page.locator('.node.subject').count()).toBe(1)
  await shot('shut')
})
