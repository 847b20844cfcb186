import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Command } from 'commander'
import { expect, test, vi } from 'vitest'
import { addClientCommand } from '../../src/cli/command/client-command.js'
import { currentContextName, resolveConnection } from '../../src/cli/connection/resolve.js'
import { readContexts, updateContexts } from '../../src/files/contexts-file.js'
import { FIRST_CERTIFICATE } from '../support/grpc-certificates.js'
import { freePort } from '../support/postgres.js'
import { errorOf, isolate, lines, useServer } from './in-process.js'

const FILE = 'config/clove/contexts.json'

/** Where these flags would connect. Nothing is dialled. */
async function resolved(flags = [], contextName = undefined) {
  let options: unknown
  const command = addClientCommand(new Command(), {}, async () => async (invocation) => {
    options = await resolveConnection(invocation, contextName)
  })
  await command.parseAsync(flags, { from: 'user' })
  return options
}

test('contexts are set, listed, used and removed, in a file that only its owner can read', async () => {
  isolate()
  writeFileSync('ca.pem', FIRST_CERTIFICATE.key + FIRST_CERTIFICATE.cert)
  await lines('ctx set b b.test:1 old')
  await lines('ctx set b b.test:1 tc_b_secret --certificate-path ca.pem')
  await lines('--no-verify-ca context set a a.test:1 secret_')
  expect(await lines('ctx ls')).toEqual([
    'CURRENT  NAME  ENDPOINT  TOKEN            TLS CERT',
    '✓        a     a.test:1  <redacted>       no-verify-ca',
    '         b     b.test:1  tc_b_<redacted>  custom',
  ])
  expect((await lines('context list --reveal-tokens'))[2]).toContain('tc_b_secret')
  expect(readFileSync(FILE, 'utf8')).not.toContain('PRIVATE')
  expect([statSync(FILE).mode & 0o777, statSync('config/clove').mode & 0o777]).toEqual([0o600, 0o700])

  await lines('use b')
  expect(await lines('context use')).toEqual(['b'])
  expect(await errorOf('use nowhere')).toMatch(/no context `nowhere`/)
  await lines('ctx rm a')
  expect(currentContextName()).toBe('b')
  await lines('context remove b')
  expect(await errorOf('use')).toMatch(/no context is current/)
  expect(readdirSync('config/clove')).toEqual(['contexts.json'])
})

test('without XDG_CONFIG_HOME, contexts are kept under the home folder', async () => {
  const folder = isolate({ XDG_CONFIG_HOME: '' })
  vi.stubEnv('HOME', folder)
  await lines('ctx set __proto__ a.test:1 t')
  expect(readFileSync(join(folder, '.clove/contexts.json'), 'utf8')).toContain('__proto__')
})

test('a change waits for the one before it, and a damaged file is named and left alone', async () => {
  isolate()
  await lines('ctx set a a.test:1 t')
  writeFileSync(`${FILE}.lock`, JSON.stringify({ contexts: [{ name: 'b', endpoint: 'b.test:1', token: 't' }] }))
  const waiting = updateContexts((before) => ({ ...before, current: 'b' }))
  renameSync(`${FILE}.lock`, FILE)
  await waiting
  expect(readContexts()).toMatchObject({ current: 'b', contexts: [{ name: 'b' }] })

  for (const text of [
    '{"token":secret',
    '{"contexts":[{"name":"a","endpoint":"e","token":"secret","insecure":"no"}]}',
  ]) {
    writeFileSync(FILE, text)
    const error = await errorOf('ctx set c c.test:1 t')
    expect(error).toMatch(/contexts.json`: this is not a file of contexts/)
    expect(error).not.toContain('secret')
    expect(readFileSync(FILE, 'utf8')).toBe(text)
  }
})

test('a flag beats a variable, which beats the context, field by field; a named context stands alone', async () => {
  isolate()
  await lines('ctx set other o.test:1 other-token --hostname-override name')
  await lines('ctx set mine m.test:1 my-token --insecure')
  expect(await resolved()).toMatchObject({ endpoint: 'm.test:1', token: 'my-token', tls: false })
  vi.stubEnv('ZED_TOKEN', 'from-variable')
  vi.stubEnv('ZED_ENDPOINT', 'v.test:1')
  expect(await resolved(['--endpoint=f.test:1', '--insecure=false'])).toMatchObject({
    endpoint: 'f.test:1',
    token: 'from-variable',
    tls: { verify: true },
  })
  expect(await resolved(['--insecure=true', '--no-verify-ca=true', '--request-id=r'], 'other')).toMatchObject({
    endpoint: 'o.test:1',
    token: 'other-token',
    tls: { verify: true, serverName: 'name' },
    headers: { 'x-request-id': 'r' },
  })
  await expect(resolved([], 'othre')).rejects.toThrow(/did you mean `other`/)
  await expect(resolved(['--endpoint='])).rejects.toThrow('--endpoint is empty')
  await expect(resolved(['--endpoint=https://a.test'])).rejects.toThrow('is not `host:port`')
})

test('with no token, the local key goes to the local server and nowhere else', async () => {
  isolate()
  await expect(resolved()).rejects.toThrow(/no token, and no .\/clove.key/)
  writeFileSync('clove.key', '\ufefflocal-key\r\n')
  expect(await resolved()).toMatchObject({ endpoint: 'localhost:50051', token: 'local-key', tls: false })
  expect(await resolved(['--endpoint=[::1]:7'])).toMatchObject({ token: 'local-key', tls: false })
  expect(await resolved(['--no-verify-ca=true'])).toMatchObject({ token: 'local-key', tls: { verify: false } })
  expect(await resolved(['--token=t'])).toMatchObject({ endpoint: 'localhost:50051', tls: { verify: true } })
  const elsewhere = ['a.test:1', 'localhost.a.test:1', '127.0.0.1.a.test:1', 'localhost:1@a.test:1', 'ipv4:10.0.0.1:1']
  for (const flag of [...elsewhere.map((endpoint) => `--endpoint=${endpoint}`), '--proxy=127.0.0.1:1'])
    await expect(resolved([flag]), flag).rejects.toThrow('only for a server on this machine')
})

test('TLS against a plaintext server hints at --insecure', async () => {
  await useServer()
  expect(await errorOf('relationship read doc --insecure=false --max-retries 0')).toMatch(/hint: .* --insecure/)
})

test('a refused connection hints at starting a server', async () => {
  isolate()
  const flags = `--endpoint 127.0.0.1:${await freePort()} --token key --insecure --max-retries 0`
  expect(await errorOf(`relationship read doc ${flags}`)).toMatch(/ECONNREFUSED \S+\nhint: no server listens there/)
})

test('version names the client, and the server if one is set', async () => {
  await useServer([], '')
  expect(await lines('version')).toEqual([
    expect.stringMatching(/^client: clove v\d/),
    expect.stringMatching(/^service: v1/),
  ])
  expect((await lines('version --token wrong'))[1]).toBe('service: (unknown)')
  expect(await lines('version --include-remote-version=false')).toHaveLength(1)
  const dependencies = (await lines('version --include-deps')).slice(1, -1)
  expect(dependencies).toContainEqual(expect.stringMatching(/^\tcommander v/))
  for (const line of dependencies) expect(line).toMatch(/^\t\S+ v\d+\.\d+\.\d+/)
  for (const name of ['ZED_ENDPOINT', 'ZED_TOKEN']) vi.stubEnv(name, undefined)
  expect(await lines('version')).toHaveLength(1)
})
