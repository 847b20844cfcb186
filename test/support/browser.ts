// Drives Chromium for the web console's tests.

import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { expect, onTestFinished } from 'vitest'

const NO_NETWORK_FLAGS = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
]

/**
 * Opens a page. The test fails if the page throws, violates its content security policy, or contacts another origin.
 */
export async function openPage(url, options = {}) {
  const executablePath = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, 'chromium'))
    .find(existsSync)
  const browser = await chromium.launch({ executablePath, args: NO_NETWORK_FLAGS })
  const page = await browser.newPage({ viewport: { width: 1440, height: 860 }, ...options })
  page.setDefaultTimeout(20_000)
  const [errors, urls] = [[], []]
  page.on('pageerror', (error) => errors.push(error.message))
  page.on('console', (message) => /Content Security Policy|Trusted/.test(message.text()) && errors.push(message.text()))
  page.on('request', (request) => urls.push(request.url()))
  onTestFinished(async () => {
    await browser.close()
    expect([errors, urls.filter((each) => new URL(each).origin !== new URL(url).origin)]).toEqual([[], []])
  })
  const response = await page.goto(url)
  const role = (kind, name, more = {}) => page.getByRole(kind, { name, exact: typeof name === 'string', ...more })

  return {
    page,
    urls,
    role,
    headers: response.headers(),
    press: (name) => role('button', name).click(),
    tab: (name) => role('tab', name).click(),
    sees: (text) => page.getByText(text).filter({ visible: true }).first().waitFor(),
    textsOf: (selector) => page.locator(selector).filter({ visible: true }).allInnerTexts(),
    /** Fills a form by its labels, and sends it with the keyboard. */
    async submit(action, fields) {
      for (const [label, value] of Object.entries(fields))
        await role('form', action).getByLabel(label, { exact: true }).fill(value)
      await page.keyboard.press('Enter')
    },
    async append(editor, text) {
      await role('textbox', editor).focus()
      await page.keyboard.press('Control+End')
      await page.keyboard.insertText(text)
    },
    /** Saves a screenshot, if the SCREENSHOTS environment variable names a folder. */
    shot: (name) => process.env.SCREENSHOTS && page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) }),
  }
}
