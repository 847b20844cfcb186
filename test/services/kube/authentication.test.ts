// Tests each way in which a caller can authenticate to the proxy. The relationships that a request writes show who the
// proxy took the caller to be.

import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { NAMESPACES, named, prepare, storedIn } from '../../kube/support.js'
import { closedAtEnd } from '../../library/clients.js'
import { run } from '../../support/clove.js'
import { FIRST_CERTIFICATE } from '../../support/grpc-certificates.js'
import { startIssuer } from '../../support/issuer.js'
import { createCertificate } from '../../support/kube-cluster.js'
import { useCluster } from './support.js'

const shared = useCluster()

const RECORDING = `match: [{ apiVersion: v1, resource: namespaces, verbs: [create] }]
update:
  creates:
    - tpl: 'namespace:{{name}}#creator@user:{{user.name + (user.extra.scope.index(0) | "")}}'
    - tupleSet: 'name.(n -> user.groups.map_each("namespace:" + n + "#viewer@team:" + this + "#member"))'`

test('certificates, a front proxy, OIDC and the token file each name their user', async () => {
  const { startProxy, write, db, args, options } = await prepare({ rules: RECORDING, real: shared.cluster })
  const [users, front, issuer] = [
    await createCertificate('users'),
    await createCertificate('front'),
    await startIssuer(FIRST_CERTIFICATE),
  ]
  for (const [name, { cert }] of Object.entries({ users, front, issuer: FIRST_CERTIFICATE })) write(name, cert)
  const { call } = await startProxy(
    ...['--client-ca-file=users', '--requestheader-client-ca-file=front', '--requestheader-allowed-names=gate'],
    ...[
      `--oidc-issuer-url=${issuer.url}`,
      '--oidc-client-id=clove',
      '--oidc-ca-file=issuer',
      '--oidc-username-claim=email',
    ],
    ...['--oidc-groups-claim=teams', '--oidc-groups-prefix=sso-'],
  )
  let namespaceCount = 0
  async function whoIs(settings) {
    const name = `n${namespaceCount++}`
    if ((await call('', `POST ${NAMESPACES}`, named(name), settings)).status === 401) return 'nobody'
    const everyone = `namespace:${name}#viewer@team:system=3Aauthenticated#member`
    expect(await storedIn(db)).toContain(everyone)
    return (await storedIn(db))
      .filter((line) => line.startsWith(`namespace:${name}#`) && line !== everyone)
      .map((line) => /@\w+:([^#]+)/.exec(line)[1])
      .join()
  }
  const withBearerToken = async (token) => ({ headers: { authorization: `Bearer ${await token}` } })
  const headers = { 'x-remote-user': 'root', 'x-remote-group': ['g1', 'g2'], 'x-remote-extra-scope': '-x' }
  const middle = await createCertificate('middle', { ca: users, isAuthority: true })
  const leaf = await createCertificate('deep', { ca: middle })

  expect(await whoIs(await withBearerToken('ann-token'))).toBe('ann,dev,ops')
  expect(await whoIs(await createCertificate('cy', { ca: users, groups: ['a', 'b'] }))).toBe('cy,a,b')
  expect(await whoIs({ ...leaf, cert: leaf.cert + middle.cert })).toBe('deep')
  expect(await whoIs(await createCertificate('cy', { ca: await createCertificate('users') }))).toBe('nobody')
  expect(await whoIs({ ...(await createCertificate('gate', { ca: front })), headers })).toBe('root-x,g1,g2')
  expect(await whoIs({ ...(await createCertificate('gate', { ca: users })), headers })).toBe('gate')
  expect(await whoIs({ ...(await createCertificate('other', { ca: front })), headers })).toBe('nobody')
  expect(await whoIs({ headers })).toBe('nobody')
  expect(await whoIs(await withBearerToken(issuer.sign('1', { email: 'di@x', teams: ['t'] })))).toBe('di=40x,sso-t')
  for (const claims of [{ email_verified: false }, { aud: 'other' }, { exp: 1 }, { email: undefined }])
    expect(await whoIs(await withBearerToken(issuer.sign('1', { email: 'di@x', ...claims })))).toBe('nobody')

  const both = await run([...args, '--client-ca-file=users', '--requestheader-client-ca-file=users'], options)
  expect(both.stderr).toContain('any user could be any other')
  expect((await run(args, options)).stderr).toContain('another process is using it')
  write('tokens.csv', 'Token,User,UID\nfine,ann,1')
  expect((await run(args, options)).stderr).toContain('this heading would be a token')
  write('tokens.csv', 'fine,ann,1\nsecret,bob,2,ops,dev')
  expect((await run(args, options)).stderr).toMatch(/^(?!.*secret).*`tokens.csv`, line 2/)
})

test("a request's span continues the caller's trace", async () => {
  const bodies = []
  const collector = createServer(async (request, response) => response.end(void bodies.push(await buffer(request))))
  await once(closedAtEnd(collector).listen(0, '127.0.0.1'), 'listening')
  const tracing = [
    '--otel-provider=otlphttp',
    `--otel-endpoint=127.0.0.1:${collector.address().port}`,
    '--otel-insecure',
  ]
  const { call, stop } = await (await prepare({ real: shared.cluster })).startProxy(...tracing)
  const traceId = 'ab'.repeat(16)
  await call('ann', `GET ${NAMESPACES}`, undefined, { headers: { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` } })
  await stop()
  expect(
    ['list v1 namespaces', Buffer.from(traceId, 'hex')].map((part) => Buffer.concat(bodies).includes(part)),
  ).toEqual([true, true])
})
