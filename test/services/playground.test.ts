import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { openPage } from '../support/browser.js'
import { ANY_PORT, run, start } from '../support/clove.js'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'

async function openPlayground(options?) {
  const server = await start(['playground', '--listen', ANY_PORT])
  const ui = await openPage(`http://${server.addressOf('the playground')}/`, options)
  const example = (index) => ui.role('combobox', 'Example').selectOption({ index })
  const load = (name, content) =>
    ui.page.locator('input[type=file]').setInputFiles({ name, mimeType: 'text/plain', buffer: Buffer.from(content) })
  return { ...ui, example, load }
}

test('a newcomer follows the four examples', async () => {
  const { page, role, press, tab, sees, submit, append, example, shot, headers, textsOf } = await openPlayground()
  expect(headers['content-security-policy']).toMatch(/^default-src 'none';(?!.*unsafe)(?!.*connect-src)/)
  await sees('4 of 4 hold')
  await sees('user:ann has view on document:plan')
  await append('Relationships', '\ndocument:plan#owner@user:bob')
  await sees('3 of 4 hold')
  await sees('The answer is: allowed.')
  await shot('first')
  await page.reload()
  await sees('3 of 4 hold')

  await example(2)
  await press('Cancel')
  await page.locator('dialog').waitFor({ state: 'detached' })
  await sees('3 of 4 hold')
  expect(await role('combobox', 'Example').inputValue()).toMatch(/^1\./)
  await example(2)
  await press('Replace')
  await role('img', 'Allowed, includes, member, team:design').waitFor()
  await shot('console')
  await press('Explain assertion 3')
  await role('img', 'Allowed, except, banned (blocks), document:plan').waitFor()
  await press('Switch to the dark theme')
  await shot('blocked-dark')
  await tab('Who can')
  await press('List subjects')
  await expect.poll(() => textsOf('.rows code')).toEqual(['user:ann'])
  await tab('What can')
  await submit('List resources', { 'Resource type': 'folder' })
  await expect.poll(() => textsOf('.rows code')).toEqual(['folder:launch', 'folder:work'])
  await press('Why folder:work')
  await sees('user:cy has view on folder:work')
  await role('tab', 'Check').press('End')
  await role('img', 'The schema as a graph').getByText('view = parent->view - banned', { exact: true }).waitFor()
  await press('Switch to the light theme')
  await shot('graph')

  await example(3)
  await sees('5 of 5 hold')
  await role('img', 'Conditional, staff, door:lab, if on_shift, needs hour').waitFor()
  await tab('Table')
  await sees('expired 2020')
  await shot('conditions')
  await submit('Check', { Context: '{"hour": 9}' })
  await sees('user:ann has open')
  await submit('Check', { Context: '{hour' })
  await sees('The context must be a JSON object')

  await example(4)
  await sees('2 of 2 hold')
  await append('Relationships', '\nrole:auditor#can_deploy@user:*')
  await sees('1 of 2 hold')
})

test('a schema is written from nothing, with completion and errors, and saved as a file that validates', async () => {
  const { page, role, press, tab, sees, submit, append, example, shot } = await openPlayground({ colorScheme: 'dark' })
  await example(5)
  await sees('No assertions yet')
  await shot('empty')
  await append('Schema', 'use expiration\ndefinition user {}\ndefinition page {\n  relation author: ')
  await page.keyboard.type('us')
  await role('option', 'user').click()
  await append('Schema', ' | user with expiration\n  permission edit = auther\n}')
  await sees(/Line 5: .*did you mean author\?/)
  expect(await page.locator('.cm-lintRange-error').innerText()).toBe('auther')
  expect(await page.locator('.tok-keyword').first().innerText()).toBe('use')
  await shot('error')
  await press(/^Line 5/)
  await page.keyboard.insertText('author //')

  await tab('Table')
  await page.getByText('Add a relationship').click()
  await submit('Add', { Resource: 'page:a', Relation: 'author', Subject: 'page:b' })
  await role('alert').waitFor()
  await submit('Add', { Subject: 'user:bob' })
  await submit('Add', { Subject: 'user:ann', Expires: '2999-01-01T00:00:00Z' })
  await press('Delete page:a#author@user:bob')
  await press('Add an assertion')
  await role('textbox', 'Assertion 1').fill('page:a#edit@user:ann')
  await sees('1 of 1 hold')

  const [download] = await Promise.all([page.waitForEvent('download'), press('Save')])
  const path = join(tempFolder(), 'saved.yaml')
  writeFileSync(path, readFileSync(await download.path()))
  expect((await run(['validate', path])).stdout).toContain('Success! - 1 relationships loaded, 1 assertions run')
})

test('a file is loaded however it was saved; its text stays text, and a large trace folds', async () => {
  const { page, role, press, sees, load, shot } = await openPlayground({ viewport: { width: 700, height: 1600 } })
  await load('bad.yaml', 'schema: [')
  await sees(/bad.yaml, line 1: invalid YAML/)
  const markup = '<img src=x onerror=alert(1)>'
  const file = `# A note.
schema: |-
  // ${markup}
  caveat named(name string) { name != "" }
  definition user {}
  definition constructor { relation member: user with named | constructor#member }
relationships: |-
  constructor:g77#member@user:ann[named:{"name":"${markup}"}]
${times(300, (n) => `  constructor:all#member@constructor:g${n}#member\n  constructor:${n === 77 ? 'other' : `g${n}`}#member@constructor:all#member`).join('\n')}
assertions:
  assertTrue: [constructor:all#member@user:ann]
validation:
  constructor:none#member: ['[user:bob] is <constructor:none#member>']`
  await load('big.yaml', Buffer.from(`\ufeff${file.replaceAll('\n', '\r\n')}`, 'utf16le'))
  await sees('does not have the expected subject')
  const root = role('button', /^Allowed, member, constructor:all/).first()
  await root.waitFor()
  await role('img', /constructor:g77, if named/).waitFor()
  await shot('narrow')
  const before = await page.locator('.node').count()
  expect(before).toBeLessThan(60)
  await root.press('Enter')
  await expect.poll(() => page.locator('.node').count()).toBeGreaterThan(before)
  await role('tab', 'Table').click()
  await sees(`if named {"name":"${markup}"}`)
  await role('tab', 'Schema graph').click()
  await role('img', 'The schema as a graph').waitFor()
  expect(await page.locator('main img').count()).toBe(0)

  const [download] = await Promise.all([page.waitForEvent('download'), press('Save')])
  expect(readFileSync(await download.path(), 'utf8')).toMatch(/^# A note.*validation:/s)
})

test('a grant ends when it expires, and a second tab follows the first', async () => {
  const { page, sees, submit, append, example } = await openPlayground()
  await example(5)
  const [second] = await Promise.all([page.waitForEvent('popup'), page.evaluate(() => void window.open(location.href))])
  await second.getByText('No assertions yet').waitFor()
  await page.clock.install({ time: new Date('2030-01-01T00:00:00Z') })
  await append('Schema', 'use expiration\ndefinition user {}\ndefinition page { relation guest: user with expiration }')
  await append('Relationships', 'page:a#guest@user:ann[expiration:2030-01-02T00:00:00Z]')
  await second.getByText('2030-01-02').waitFor()
  await submit('Check', { Subject: 'user:ann', Permission: 'guest', Resource: 'page:a' })
  await sees('user:ann has guest')
  await page.clock.fastForward(25 * 3600_000)
  await sees('user:ann does not have guest')
})

test('the form checks against the schema as it was just typed, and never crowds out the table', async () => {
  const { page, role, press, tab, sees, submit, append, example, textsOf } = await openPlayground()
  await example(5)
  await append('Relationships', 'page:a#author@page:z\npage:a#author@user:bob')
  await tab('Table')
  await role('cell', 'user:bob').waitFor()
  await page.getByText('Add a relationship').click()
  // With the clock paused, the debounce never fires, so the page does not compile what is typed.
  await page.clock.install({ time: 0 })
  await page.clock.pauseAt(3600_000)
  await append('Schema', 'definition user {}\ndefinition page { relation author: user }')
  await submit('Add', { Resource: 'page:a', Relation: 'author', Subject: 'user:ann' })
  await submit('Add', { Subject: 'page:b' })
  await page.clock.resume()
  await sees('user:ann')
  await expect.poll(() => role('region', 'Relationships').getByRole('alert').count()).toBe(2)
  await press('Delete page:a#author@page:z')
  await expect.poll(() => textsOf('td:nth-child(3)')).toEqual(['user:bob', 'user:ann'])
})
