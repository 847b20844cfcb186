import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { v1 } from '@authzed/authzed-node'
import { Metadata } from '@grpc/grpc-js'
import { expect, onTestFinished, test, vi } from 'vitest'
import { connect, FULLY, failure, item, relationship } from './support/client.js'
import { ANY_PORT, QUIET, run, serve } from './support/clove.js'
import { tempFolder } from './support/temp.js'

const SCHEMA = 'definition user {}\ndefinition doc { relation viewer: user }'
const ann = 'doc:a#viewer@user:ann'

async function withSchema(args = [], options?) {
  const server = await serve(args, options)
  const db = connect(server.endpoint)
  await db.call('WriteSchema', { schema: SCHEMA })
  return { server, ...db }
}

async function trailersOf(client, headers) {
  const call = client.checkPermission(
    v1.CheckPermissionRequest.create(item(ann)),
    Metadata.fromHttp2Headers(headers),
    () => {},
  )
  return (await once(call, 'status'))[0].metadata.getMap()
}

test('a call gets the trailers that zed reads, and its request id is in the log', async () => {
  const { server, client } = await withSchema(['--log-level=debug'])
  expect(await trailersOf(client, { 'x-request-id': 'my-request', 'io.spicedb.requestversion': '1' })).toMatchObject({
    'io.spicedb.respmeta.requestid': 'my-request',
    'x-request-id': 'my-request',
    'io.spicedb.debug.version': expect.stringMatching(/^v1\.\d+\.\d+\+clove\.[\d.]+$/),
    'io.spicedb.respmeta.dispatchedoperationscount': '1',
    'io.spicedb.respmeta.cachedoperationscount': '0',
  })
  const plain = await trailersOf(client, {})
  expect(plain).not.toHaveProperty(['io.spicedb.debug.version'])
  const { stderr } = await server.stop()
  const logged = server.log().filter(({ method }) => method?.endsWith('/CheckPermission'))
  expect(logged).toMatchObject([
    { requestId: 'my-request', code: 'OK' },
    { requestId: plain['io.spicedb.respmeta.requestid'] },
  ])
  expect(stderr).not.toContain('a-test-key')
})

test("metrics have SpiceDB's names, the size of the graph and its lag behind the change log", async () => {
  const { server, write, check, call } = await withSchema([
    '--metrics-enabled',
    '--metrics-addr',
    ANY_PORT,
    '--datastore-gc-interval=10ms',
  ])
  await write(ann)
  await check(ann, { consistency: FULLY })
  await call('CheckBulkPermissions', { items: [item(ann), item('doc:b#viewer@user:ann')] })
  await call('ReadRelationships', { relationshipFilter: { resourceType: 'doc' } })
  await vi.waitFor(async () => {
    const text = await (await fetch(`http://${server.addressOf('metrics')}/metrics`)).text()
    for (const line of [
      /^grpc_server_handling_seconds_count\{.*grpc_method="CheckPermission"\} 1$/m,
      /^spicedb_v1_check_permissionship_total\{permissionship="PERMISSIONSHIP_HAS_PERMISSION"\} 2$/m,
      /^spicedb_v1_write_relationships_updates_sum\{kind="OPERATION_TOUCH"\} 1$/m,
      /^spicedb_middleware_consistency_assigned_total\{method="full",source="request"\} 1$/m,
      /^spicedb_datastore_query_latency_count\{operation="ReadWriteTx"\} 2$/m,
      /^spicedb_datastore_loaded_relationships_count_sum 1$/m,
      /^spicedb_datastore_gc_duration_seconds_count [1-9]/m,
      /^clove_graph_objects 2$/m,
      /^clove_feed_lag_revisions 0$/m,
    ])
      expect(text).toMatch(line)
  }, 30_000)
})

test.each([
  ["continues the caller's trace, and is sent by shutdown", '01', ['--otel-sample-ratio=0'], false],
  [
    "can be sampled against the caller's decision",
    '00',
    ['--otel-sample-ratio=1', '--otel-ignore-remote-sampling'],
    true,
  ],
])('a span %s', async (_, sampled, flags, tracesAll) => {
  const received = []
  const collector = createServer(async (request, response) => {
    received.push([request.url, await buffer(request)])
    response.end()
  })
  await once(collector.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => collector.close())
  const endpoint = `127.0.0.1:${collector.address().port}`
  const { server, client } = await withSchema([
    '--otel-provider=otlphttp',
    '--otel-endpoint',
    endpoint,
    '--otel-insecure',
    ...flags,
  ])
  const traceId = '0af7651916cd43dd8448eb211c80319c'
  await trailersOf(client, { traceparent: `00-${traceId}-b7ad6b7169203331-${sampled}` })
  await server.stop()
  const [[path, body]] = received
  const holds = (part) => body.includes(part)
  expect([
    path,
    holds(Buffer.from(traceId, 'hex')),
    holds('PermissionsService/CheckPermission'),
    holds('WriteSchema'),
  ]).toEqual(['/v1/traces', true, true, tracesAll])
})

test('a shutdown lets an import finish, and then a read-only server serves it', async () => {
  const { server, client, write } = await withSchema(['--grpc-shutdown-grace-period=1h'])
  let stream
  const imported = new Promise((resolve) => {
    stream = client.importBulkRelationships((error, reply) => resolve(error ?? reply))
  })
  await new Promise((resolve) => stream.write({ relationships: [relationship(ann)] }, resolve))
  await write([])
  const exited = server.stop()
  await vi.waitUntil(() => server.log().some(({ message }) => message === 'shutting down'), 60_000)
  stream.end()
  expect([await imported, (await exited).code]).toEqual([{ numLoaded: '1' }, 0])

  const readOnly = connect((await serve(['--datastore-readonly'], { cwd: server.cwd })).endpoint)
  expect(await readOnly.check(ann)).toBe('yes')
  for (const attempt of [() => readOnly.write(ann, 'DELETE'), () => readOnly.call('WriteSchema', { schema: SCHEMA })]) {
    expect(await failure(attempt())).toMatchObject({ code: 'UNAVAILABLE', reason: 'ERROR_REASON_SERVICE_READ_ONLY' })
  }
})

test('`datastore migrate head` makes a datastore, and `datastore gc` frees its history', async () => {
  const cwd = tempFolder()
  const gc = () => run(['datastore', 'gc', '--datastore-gc-window=0'], { cwd })
  expect(await gc()).toMatchObject({ code: 1, stderr: expect.stringContaining('there is no datastore at') })
  expect((await run(['datastore', 'migrate', 'head', '--datastore-conn-pool-read-max-open=5'], { cwd })).code).toBe(0)
  expect((await gc()).stdout).toBe('Freed 0 deleted or expired relationships.\n')
  const { server, write } = await withSchema([], { cwd })
  await write(ann)
  await write(ann, 'DELETE')
  await server.stop()
  expect((await gc()).stdout).toBe('Freed 1 deleted or expired relationship.\n')
})

test('SpiceDB flags that do not apply are accepted with one log line, which holds no value', async () => {
  const flags = [
    '--dispatch-cluster-enabled',
    '--dispatch-upstream-addr',
    'private:50053',
    '--ns-cache-max-cost=32MiB',
    '--schema-prefixes-required=false',
  ]
  const env = { SPICEDB_DATASTORE_REVISION_QUANTIZATION_INTERVAL: '5s', SPICEDB_SERVICE_HOST: 'private' }
  const server = await serve(flags, { env })
  expect(server.log().flatMap((line) => (line.flags ? [line.flags] : []))).toEqual([
    [
      'datastore-revision-quantization-interval',
      'dispatch-cluster-enabled',
      'dispatch-upstream-addr',
      'ns-cache-max-cost',
      'schema-prefixes-required',
    ],
  ])
  expect(server.output.stderr).not.toContain('private')
})

test.each([
  [['--datastore-relationship-integrity-enabled'], {}, 'needs'],
  [[], { SPICEDB_DISABLE_V1_SCHEMA_API: 'true' }, '--disable-v1-schema-api is not supported'],
  [['--grpc-network', 'unix'], {}, 'TCP only'],
  [['--schema-prefixes-required'], {}, 'does not enforce prefixes'],
  [['--extender-enabled', 'authzed-audit'], {}, '`authzed-audit` is not supported'],
  [['--extender-authzed-fgam-endpoint', 'file://roles.yaml'], {}, 'need both'],
  [['--grpc-tls-cert-path', 'cert.pem'], {}, 'TLS needs both'],
  [['--datastore-read-only'], {}, 'unknown option'],
])('a flag whose protection Clove would not provide is an error: %j %j', async (args, env, cause) => {
  expect(await run(['serve', ...QUIET, ...args], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(cause),
  })
})
