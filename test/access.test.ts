import { createHash } from 'node:crypto'
import { readFileSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { v1 } from '@authzed/authzed-node'
import { Metadata, status } from '@grpc/grpc-js'
import { expect, test } from 'vitest'
import { CloveService } from '../src/api/messages/clove.js'
import { connect, exactly, failure, item, relationship, struct, updates } from './support/client.js'
import { ANY_PORT, KEY, QUIET, run, serve, start } from './support/clove.js'
import { eventually, grpcClient, identity } from './support/grpc-harness.js'
import { tempFolder } from './support/temp.js'

const RPCS = [v1.PermissionsService, v1.SchemaService, v1.WatchService, v1.ExperimentalService, CloveService].flatMap(
  ({ methods }) => methods,
)
const HTTP = ['--http-enabled', '--http-addr', ANY_PORT]
const SCHEMA = `definition user {}
caveat tagged(tag string) { tag != "" }
definition document {
  relation viewer: user | user with tagged
  relation owner: user
  permission view = viewer + owner
  permission edit = owner
}`

const sha256 = (text) => createHash('sha256').update(text).digest('hex')
const tokenOf = (account) => `sdbst_h256_secret-of-${account}`
const rpcNamed = (name) => RPCS.find((rpc) => rpc.name === name)
const packageOf = (name) => (name === 'Assume' || rpcNamed(name).service === CloveService ? 'clove.v1' : 'authzed.v1')
const codeOf = async (pending) => (await failure(pending)).code

function accountFlags(text) {
  const path = join(tempFolder(), 'accounts.yaml')
  writeFileSync(path, text)
  return ['--extender-enabled', 'authzed-fgam', '--extender-authzed-fgam-endpoint', `file://${path}`]
}

/** Takes each account's conditions by method, or null for an account without a role. */
function accounts(rights) {
  const withRole = Object.keys(rights).filter((id) => rights[id])
  const permissionOf = (id) =>
    Object.fromEntries(Object.entries(rights[id]).map(([name, condition]) => [`${packageOf(name)}/${name}`, condition]))
  const file = {
    role: withRole.map((id) => ({ id, permission: permissionOf(id) })),
    service_account: Object.keys(rights).map((id) => ({ id, token: [{ id: 't', hash: sha256(`secret-of-${id}`) }] })),
    policy: withRole.map((id) => ({ id, principal_id: id, principal_type: 'service_account', roles: [id] })),
  }
  return accountFlags(JSON.stringify(file))
}

/** Each returns a function that sends messages to any RPC with any key, and resolves to the name of the status. */
function overGrpc(server) {
  const client = grpcClient(Number(server.endpoint.split(':').at(-1)))
  return (rpc, key, messages) =>
    new Promise((resolve) => {
      const metadata = new Metadata()
      if (key) metadata.set('authorization', `Bearer ${key}`)
      const call = client.makeBidiStreamRequest(`/${rpc.service.typeName}/${rpc.name}`, identity, identity, metadata)
      call.on('error', () => {}).on('status', ({ code }) => resolve(status[code]))
      for (const message of messages) call.write(Buffer.from(rpc.I.toBinary(rpc.I.create(message))))
      call.end().resume()
    })
}

function overHttp(server) {
  return async (rpc, key, messages) => {
    const response = await fetch(`http://${server.addressOf('HTTP')}${rpc.options['google.api.http'].post}`, {
      method: 'POST',
      headers: key ? { authorization: `Bearer ${key}` } : {},
      body: messages.map((message) => rpc.I.toJsonString(rpc.I.create(message))).join('\n'),
    })
    const last = JSON.parse((await response.text()).trim().split('\n').at(-1) || '{}')
    return status[last.error?.code ?? (response.ok ? status.OK : last.code)]
  }
}

test('every RPC and every HTTP route needs a role that names it', async () => {
  const server = await serve([
    ...HTTP,
    ...accounts({
      ...Object.fromEntries(RPCS.map(({ name }) => [name, { [name]: '' }])),
      idle: null,
      never: Object.fromEntries(RPCS.map(({ name }) => [name, 'false'])),
      always: Object.fromEntries(RPCS.map(({ name }) => [name, 'true'])),
    }),
  ])
  expect(RPCS.length).toBeGreaterThanOrEqual(32)
  await connect(server.endpoint).call('WriteSchema', { schema: SCHEMA })
  const requests = { WriteSchema: { schema: SCHEMA }, Watch: { optionalStartCursor: { token: 'ends the watch' } } }
  for (const send of [overGrpc(server), overHttp(server)]) {
    for (const rpc of RPCS) {
      const withKey = (key) => send(rpc, key, [requests[rpc.name] ?? {}])
      const others = RPCS.filter((other) => other !== rpc).map(({ name }) => name)
      const denied = ['wrong', ...['unknown', 'idle', 'never', ...others].map(tokenOf)]
      expect(await withKey(undefined), rpc.name).toBe('UNAUTHENTICATED')
      expect(await Promise.all(denied.map(withKey)), rpc.name).toEqual(denied.map(() => 'PERMISSION_DENIED'))
      // Most of these requests are empty, so the handler's own error shows that it was reached.
      const reached = await withKey(KEY)
      expect(['OK', 'INVALID_ARGUMENT', 'FAILED_PRECONDITION'], rpc.name).toContain(reached)
      expect([await withKey(tokenOf(rpc.name)), await withKey(tokenOf('always'))], rpc.name).toEqual([reached, reached])
    }
  }
})

test('assuming relationships is a right of its own, which may have a condition', async () => {
  const names = ['CheckAssuming', 'FindResources', 'FindSubjects', 'ListPermissions']
  const methods = Object.fromEntries(names.map((name) => [name, '']))
  const server = await serve([
    ...HTTP,
    ...accounts({
      plain: methods,
      assumer: { ...methods, Assume: 'AssumeRequest.assuming.all(r, r.relation == "viewer")' },
    }),
  ])
  await connect(server.endpoint).call('WriteSchema', { schema: SCHEMA })
  const question = item('document:plan#view@user:ana')
  const request = { ...question, items: [question], resourceObjectType: 'document', subjectObjectType: 'user' }
  for (const send of [overGrpc(server), overHttp(server)]) {
    for (const name of names) {
      const ask = (account, ...relations) => {
        const assuming = relations.map((relation) => relationship(`document:plan#${relation}@user:ana`))
        return send(rpcNamed(name), tokenOf(account), [{ ...request, assuming }])
      }
      expect(await ask('plain'), name).toBe('OK')
      expect(await ask('plain', 'viewer'), name).toBe('PERMISSION_DENIED')
      expect(await ask('assumer', 'viewer'), name).toBe('OK')
      expect(await ask('assumer', 'viewer', 'owner'), name).toBe('PERMISSION_DENIED')
    }
  }
})

test('a condition against traces holds for the header too, and the audit log shows the trace', async () => {
  const path = join(tempFolder(), 'audit.log')
  const rights = {
    CheckPermission: '!CheckPermissionRequest.with_tracing',
    CheckBulkPermissions: '!CheckBulkPermissionsRequest.with_tracing',
    BulkCheckPermission: '',
    CheckAssuming: '!CheckAssumingRequest.with_tracing',
  }
  const server = await serve([...HTTP, '--audit-log', path, ...accounts({ app: rights })])
  await connect(server.endpoint).call('WriteSchema', { schema: SCHEMA })
  const question = item('document:plan#view@user:ana')
  const header = 'io.spicedb.requestdebuginfo'
  async function post(name, key, headers) {
    const rpc = rpcNamed(name)
    const response = await fetch(`http://${server.addressOf('HTTP')}${rpc.options['google.api.http'].post}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${key}`, ...headers },
      body: rpc.I.toJsonString(rpc.I.create({ ...question, items: [question] })),
    })
    return [response.status, (await response.text()).includes('definition document')]
  }
  expect(await post('CheckPermission', KEY, { [header]: '1' })).toEqual([200, true])
  for (const headers of [{ [header]: '1' }, { [header]: '' }, { [`Grpc-Metadata-${header}`]: '1' }]) {
    for (const name of Object.keys(rights))
      expect(await post(name, tokenOf('app'), headers), name).toEqual([name === 'CheckPermission' ? 403 : 200, false])
  }
  const { promises } = connect(server.endpoint, tokenOf('app')).client
  const request = v1.CheckPermissionRequest.create(question)
  expect((await promises.checkPermission(request)).debugTrace).toBeUndefined()
  expect(await codeOf(promises.checkPermission(request, Metadata.fromHttp2Headers({ [header]: '1' })))).toBe(
    'PERMISSION_DENIED',
  )
  await server.stop()
  expect(JSON.parse(readFileSync(path, 'utf8').split('\n')[1])).toMatchObject({
    request: { traced: true },
    status: 'OK',
  })
})

test('a condition sees the same member of a oneof as the handler, even if a request sets two', async () => {
  const rights = { CheckPermission: '!has(CheckPermissionRequest.consistency.at_exact_snapshot)' }
  const server = await serve(accounts({ app: rights }))
  const admin = connect(server.endpoint)
  await admin.call('WriteSchema', { schema: SCHEMA })
  const granted = await admin.write('document:plan#viewer@user:ana')
  await admin.write('document:plan#viewer@user:ana', 'DELETE')
  const client = grpcClient(Number(server.endpoint.split(':').at(-1)))
  const metadata = Metadata.fromHttp2Headers({ authorization: `Bearer ${tokenOf('app')}` })
  const encoded = (type, fields) => type.toBinary(type.create(fields))
  const past = encoded(v1.Consistency, exactly(granted))
  const other = encoded(v1.Consistency, { requirement: { oneofKind: 'fullyConsistent', fullyConsistent: false } })
  for (const members of [
    [past, other],
    [other, past],
  ]) {
    const consistency = Buffer.concat(members)
    const question = encoded(v1.CheckPermissionRequest, item('document:plan#view@user:ana'))
    const bytes = Buffer.concat([Buffer.of(0x0a, consistency.length), consistency, question])
    const error = await new Promise((done) =>
      client.makeUnaryRequest(
        '/authzed.api.v1.PermissionsService/CheckPermission',
        identity,
        identity,
        bytes,
        metadata,
        done,
      ),
    )
    expect(status[error?.code]).toBe(members[1] === past ? 'PERMISSION_DENIED' : 'INVALID_ARGUMENT')
  }
})

test('each message of an import must meet the condition, or none of them is kept', async () => {
  const names = ['ImportBulkRelationships', 'BulkImportRelationships']
  const rights = names.map((name) => [name, `${name}Request.relationships.all(r, r.relation == "viewer")`])
  const server = await serve([...HTTP, ...accounts({ loader: Object.fromEntries(rights) })])
  const { call } = connect(server.endpoint)
  await call('WriteSchema', { schema: SCHEMA })
  let imports = 0
  for (const send of [overGrpc(server), overHttp(server)]) {
    for (const name of names) {
      const id = `d${imports++}`
      const message = (rest) => ({ relationships: [relationship(`document:${id}#${rest}`)] })
      const load = (...rests) => send(rpcNamed(name), tokenOf('loader'), rests.map(message))
      const stored = () =>
        call('ReadRelationships', { relationshipFilter: { resourceType: 'document', optionalResourceId: id } })
      expect(await load('viewer@user:ana', 'owner@user:ana', 'viewer@user:ben')).toBe('PERMISSION_DENIED')
      expect(await stored()).toHaveLength(0)
      expect(await load('viewer@user:ana', 'viewer@user:ben')).toBe('OK')
      expect(await stored()).toHaveLength(2)
    }
  }
})

test("the manual's example works with minted tokens, and with no preshared key", async () => {
  const [, example] = /^```yaml\n(.*?)^```/ms.exec(readFileSync('docs/access.md', 'utf8'))
  const minted = await Promise.all([
    run(['token', 'mint', '--id', 'first']),
    run(['token', 'mint']),
    run(['token', 'mint']),
  ])
  expect(minted[0].stdout).toContain('- id: "first"\n')
  const tokens = minted.map(({ stdout }) => stdout.split('\n')[0])
  const hashes = minted.map(({ stdout }) => /hash: "(.*)"/.exec(stdout)[1])
  expect(hashes).toEqual(tokens.map((token) => sha256(token.replace('sdbst_h256_', ''))))
  const server = await start([
    'serve',
    ...QUIET,
    ...accountFlags(example.replace(/[\da-f]{64}/g, () => hashes.shift())),
  ])
  const [rag, indexer, deploy] = tokens.map((token) => connect(server.endpoint, token))

  await deploy.call('WriteSchema', { schema: SCHEMA })
  await indexer.write('document:plan#viewer@user:ana')
  expect(await rag.check('document:plan#view@user:ana')).toBe('yes')
  const bulk = (...permissions) =>
    rag.call('CheckBulkPermissions', { items: permissions.map((name) => item(`document:plan#${name}@user:ana`)) })
  expect((await bulk('view', 'view')).pairs).toHaveLength(2)
  for (const attempt of [
    () => rag.check('document:plan#edit@user:ana'),
    () => rag.check('document:plan#view@user:ana', { withTracing: true }),
    () => bulk('view', 'edit'),
    () => rag.write('document:plan#viewer@user:ben'),
    () => rag.call('ReadSchema'),
    () => indexer.write(['document:plan#viewer@user:ben', 'document:plan#owner@user:ben']),
    () => connect(server.endpoint).call('ReadSchema'),
  ]) {
    expect(await codeOf(attempt()), String(attempt)).toBe('PERMISSION_DENIED')
  }
  expect(await rag.check('document:plan#view@user:ben')).toBe('no')
})

test('an error in the accounts file stops the start, with its line', async () => {
  const flags = accountFlags('role:\n  - id: reader\n    permission:\n      authzed.v1/ReadSchema:\n')
  const { code, stderr } = await run(['serve', ...QUIET, ...flags])
  expect(code).toBe(1)
  expect(stderr).toContain('accounts.yaml`, line 4: the condition of `ReadSchema` is missing')
})

test('the audit log says who did what, follows rotation, and like the other log holds no secret', async () => {
  const path = join(tempFolder(), 'audit.log')
  const rights = { app: { CheckPermission: 'CheckPermissionRequest.permission == "view"' } }
  const server = await serve(['--audit-log', path, '--log-level', 'debug', ...HTTP, ...accounts(rights)])
  const [admin, app] = [connect(server.endpoint), connect(server.endpoint, tokenOf('app'))]
  const linesOf = (file) =>
    readFileSync(file, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))

  await admin.call('WriteSchema', { schema: SCHEMA })
  await eventually(() => expect(linesOf(path)).toHaveLength(1))
  renameSync(path, `${path}.1`)
  server.child.kill('SIGHUP')
  await eventually(() => expect(statSync(path).mode & 0o777).toBe(0o600))

  const { writtenAt } = await admin.call('WriteRelationships', {
    updates: updates('document:plan#viewer@user:ana[tagged:{"tag":"secret-stored"}]'),
    optionalTransactionMetadata: struct({ note: 'secret-metadata' }),
  })
  await app.check('document:plan#view@user:ana', { context: struct({ tag: 'secret-context' }) })
  await failure(app.check('document:plan#edit@user:ana'))
  await failure(connect(server.endpoint, tokenOf('stranger')).call('ReadSchema'))
  await overHttp(server)(rpcNamed('ReadRelationships'), KEY, [{ relationshipFilter: { resourceType: 'document' } }])
  const { stdout, stderr } = await server.stop()

  const schema = { sha256: sha256(SCHEMA), bytes: SCHEMA.length }
  expect(linesOf(`${path}.1`)).toMatchObject([{ method: 'WriteSchema', request: { schema }, status: 'OK' }])
  const lines = linesOf(path)
  expect(lines).toMatchObject([
    {
      account: 'preshared-key',
      method: 'WriteRelationships',
      request: { updates: { count: 1, first: ['TOUCH document:plan#viewer@user:ana[tagged]'] } },
      response: { zedToken: writtenAt.token },
    },
    {
      time: expect.stringMatching(/^\d{4}-.*Z$/),
      requestId: expect.stringMatching(/./),
      account: 'app',
      tokenId: 't',
      peer: expect.stringContaining('127.0.0.1'),
      request: { resource: 'document:plan', permission: 'view', subject: 'user:ana' },
      status: 'OK',
      response: { permissionship: 'HAS_PERMISSION' },
    },
    { account: 'app', request: { permission: 'edit' }, status: 'PERMISSION_DENIED' },
    { method: 'ReadSchema', status: 'PERMISSION_DENIED' },
    { method: 'ReadRelationships', request: { filter: { resourceType: 'document' } }, messages: 1, status: 'OK' },
  ])
  expect(lines[3]).not.toHaveProperty('account')
  const everything = [stdout, stderr, readFileSync(path, 'utf8'), readFileSync(`${path}.1`, 'utf8')].join()
  for (const secret of [KEY, 'secret-', sha256('secret-of-app')]) expect(everything).not.toContain(secret)
})

test('each key and token has its own rate limit, over gRPC and HTTP', async () => {
  const limit = ['--rate-limit', '1', '--rate-limit-burst', '3']
  const server = await serve([...limit, ...HTTP, ...accounts({ app: { ReadSchema: '' } })])
  const transports = [overGrpc(server), overHttp(server)]
  const read = (key, turn) => transports[turn % 2](rpcNamed('ReadSchema'), key, [{}])
  for (const key of [tokenOf('app'), KEY]) {
    for (const turn of [0, 1, 2]) expect(await read(key, turn)).toBe('NOT_FOUND')
    for (const turn of [0, 1]) {
      const flood = await Promise.all(Array.from({ length: 100 }, () => read(key, turn)))
      expect(new Set([...flood, 'NOT_FOUND'])).toEqual(new Set(['RESOURCE_EXHAUSTED', 'NOT_FOUND']))
    }
  }
})
