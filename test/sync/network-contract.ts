import { expect, test } from 'vitest'
import { relayTo } from '../support/relay.js'
import { times } from '../support/seeded.js'
import { membersFile, setUpSync } from './support.js'

/**
 * Declares the tests of a broken network, for a source that has a server. `plainText` is the DSN parameter that turns
 * TLS off, and `longLogin` the one that allows an hour to log in. A query may take ten minutes, so a command that
 * failed to exit would make its test time out.
 */
export function networkContract(makeSource, { plainText, longLogin }) {
  async function relayed(params = '') {
    const { dsn, exec } = await makeSource()
    await exec(
      `CREATE TABLE staff (id INT, login TEXT); INSERT INTO staff VALUES ${times(6, (n) => `(${n}, 'user${n}')`)}`,
    )
    const url = new URL(dsn)
    const relay = await relayTo(Number(url.port))
    url.port = relay.ownPort
    url.search += `&${plainText}&${params}`
    const query = 'SELECT * FROM staff WHERE id > ?<cursor> ORDER BY id LIMIT ?<limit>'
    const file = membersFile(url.href, { query, pagination: { primary_key: 'id', page_size: 2 } })
    return { relay, ...(await setUpSync(file)) }
  }
  const failure = (cause) => ({ code: 1, stderr: expect.stringMatching(cause) })

  test('a connection that is lost or stalls in the middle of a read ends the command, which deletes nothing', async () => {
    const { relay, sync, stored } = await relayed()
    expect(await sync()).toMatchObject({ code: 0 })
    relay.cutOn = (chunk) => chunk.includes('user4')
    expect(await sync('--allow-large-delete')).toMatchObject(failure(/the source failed/))
    relay.cutOn = undefined
    relay.passOnly = (chunk) => (chunk.includes('user4') ? chunk.indexOf('user4') : undefined)
    expect(await sync('--allow-large-delete', '--query-timeout=1s')).toMatchObject(
      failure(/timed out.*--query-timeout/),
    )
    expect(await stored()).toHaveLength(6)
  })

  test('a signal ends --interval while the server does not answer a login', async () => {
    const { relay, begin } = await relayed(longLogin)
    const running = begin('--interval=1h')
    await new Promise((resolve) => {
      relay.passOnly = () => {
        resolve()
        return 0
      }
    })
    expect((await running.stop()).code).toBe(0)
  })
}
