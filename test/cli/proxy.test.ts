import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { expect, onTestFinished, test, vi } from 'vitest'
import { KEY, serve } from '../support/clove.js'
import { FIRST_CERTIFICATE } from '../support/grpc-certificates.js'
import { errorOf, isolate, lines, useServer } from './in-process.js'

const GRANTED = Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0])
const READ = 'relationship read doc --max-retries 0'

/** A SOCKS5 proxy that notes the name asked for, and leads to `target` whatever it is. */
async function socksProxy(target, { login = undefined, withGreeting = false } = {}) {
  const asked = []
  const server = createServer(async (near) => {
    near.on('error', () => {})
    const next = async () => (await once(near, 'data'))[0]
    await next()
    near.write(Buffer.from([5, login ? 2 : 0]))
    if (login) {
      const given = await next()
      const right = `${given.subarray(2, 2 + given[1])}:${given.subarray(3 + given[1])}` === login
      near.write(Buffer.from([1, right ? 0 : 1]))
      if (!right) return
    }
    const request = await next()
    asked.push(`${request.subarray(5, -2)}:${request.readUInt16BE(request.length - 2)}`)
    const far = connect(Number(target.split(':')[1]), '127.0.0.1').on('error', () => near.destroy())
    near.write(Buffer.concat([GRANTED, ...(withGreeting ? await once(far, 'data') : [])]))
    near.pipe(far).pipe(near)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return { asked, address: `127.0.0.1:${server.address().port}` }
}

test.each([false, true])('calls go through the proxy (greeting along with its reply: %s)', async (withGreeting) => {
  const { endpoint } = await useServer(['doc:a#viewer@user:ann'])
  const { address, asked } = await socksProxy(endpoint, { withGreeting })
  expect(await lines(`${READ} --endpoint inner.invalid:7 --proxy ${address}`)).toEqual(['doc:a viewer user:ann'])
  expect(asked).toEqual(['inner.invalid:7'])
})

test('a proxy that rejects the login is not bypassed, and its password is never shown', async () => {
  const { endpoint } = await useServer(['doc:a#viewer@user:ann'])
  const { address } = await socksProxy(endpoint, { login: 'me:p@ss' })
  expect(await lines(`${READ} --proxy socks5://me:p@ss@${address}`)).toHaveLength(1)
  const refused = await errorOf(`${READ} --proxy me:hunter2@${address}`)
  const malformed = await errorOf(`${READ} --proxy http://me:hunter2@${address}`)
  expect(refused).toMatch(/the proxy .* did not connect: .*Authentication failed/)
  expect(malformed).toMatch('must be SOCKS5')
  expect(refused + malformed).not.toContain('hunter2')
})

test('http_proxy does not get the traffic of a loopback server', async () => {
  const { endpoint } = await useServer(['doc:a#viewer@user:ann'])
  for (const name of ['no_proxy', 'no_grpc_proxy']) vi.stubEnv(name, '')
  // The server itself is no HTTP proxy, so a call that went this way would fail.
  vi.stubEnv('grpc_proxy', `http://${endpoint}`)
  expect(await lines(READ)).toHaveLength(1)
})

test("the TLS flags work, and through a proxy the certificate must be the endpoint's", async () => {
  const cwd = isolate({ ZED_TOKEN: KEY })
  for (const [name, text] of Object.entries(FIRST_CERTIFICATE)) writeFileSync(name, text)
  const { endpoint } = await serve(['--grpc-tls-cert-path', 'cert', '--grpc-tls-key-path', 'key'], { cwd })
  const { address } = await socksProxy(endpoint)
  const reached = /`doc`/
  const direct = `${READ} --endpoint ${endpoint}`
  expect(await errorOf(direct)).toMatch('--certificate-path')
  expect(await errorOf(`${direct} --no-verify-ca`)).toMatch(reached)
  const proxied = `${READ} --proxy ${address} --certificate-path cert --endpoint`
  expect(await errorOf(`${proxied} localhost:7`)).toMatch(reached)
  expect(await errorOf(`${proxied} inner.invalid:7`)).toMatch(/altnames/i)
  expect(await errorOf(`${proxied} inner.invalid:7 --hostname-override localhost`)).toMatch(reached)
})
