// For a user who may do everything, each request is made through the proxy in one namespace, and straight to the
// cluster in another. The replies and the stored objects must be the same, apart from generated values such as uids and
// times.

import { buffer } from 'node:stream/consumers'
import { isDeepStrictEqual } from 'node:util'
import { gunzipSync } from 'node:zlib'
import protobuf from 'protobufjs'
import { expect, test } from 'vitest'
import { named, SOON } from '../../kube/support.js'
import { APPLY, configMap, createObject, newNamespace, PROTOBUF, pod, proxyFor, TABLE, watch } from './support.js'

const METADATA = 'as=PartialObjectMetadata;g=meta.k8s.io;v=v1'
const HEADERS = ['content-type', 'content-encoding', 'cache-control', 'warning', 'retry-after', 'etag']
const widget = (name) => ({ apiVersion: 'test.example/v1', kind: 'Widget', ...named(name), spec: { size: 1 } })
const WIRE = protobuf
  .parse(`syntax = "proto2";
  message Meta { optional string name = 1; map<string, string> labels = 11; }
  message Type { optional string apiVersion = 1; optional string kind = 2; }
  message ConfigMap { optional Meta metadata = 1; map<string, string> data = 2; }
  message Envelope { optional Type type = 1; optional ConfigMap raw = 2; }`)
  .root.lookupType('Envelope')
const inProtobuf = (raw) =>
  Buffer.concat([Buffer.from('k8s\0'), WIRE.encode({ type: { apiVersion: 'v1', kind: 'ConfigMap' }, raw }).finish()])

const normalize = (text) =>
  String(text)
    .replace(/ns\d{3}/g, 'NAMESPACE')
    .replace(/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g, 'UID')
    .replace(/\d{4}-\d\d-\d\dT[\d:]{8}Z|\w{3}, \d\d \w{3} \d{4} [\d:]{8} \S+/g, 'TIME')
    .replace(/(resourceVersion\\?"?: ?\\?")\d+/g, '$1VERSION')
    .replace(/\b\d+s\b */g, 'AGE ')
    .replace(/gen-\w{5}/g, 'GENERATED')

/** A cluster orders an object's managers by the second in which they wrote, which may differ between the two sides. */
const normalizeJson = (value) =>
  normalize(
    JSON.stringify(value, (key, each) =>
      key === 'managedFields' ? each.map((entry) => normalize(JSON.stringify(entry))).sort() : each,
    ),
  )

/** Protobuf holds times and versions in binary, so only its words are compared where the two replies are of two objects. */
const wordsIn = (bytes) => normalize(bytes.toString('latin1')).match(/[a-zA-Z]{4,}/g)

export function comparableReply({ status, headers, bytes }, normalizeBody = normalize) {
  const plain = headers['content-encoding'] ? gunzipSync(bytes) : bytes
  const isBinary = headers['content-type']?.[0].startsWith(PROTOBUF)
  const body = normalizeBody === normalize && isBinary ? wordsIn(plain) : normalizeBody(plain.toString('latin1'))
  return { status, headers: HEADERS.map((name) => headers[name]), body }
}

const KUBECTL = [
  ['run one --image=none -l app=x'],
  ['run one --image=none'],
  ['run Bad_Name --image=none'],
  ['run dry --image=none --dry-run=server -o yaml'],
  ['create configmap settings --from-literal=a=1 -o yaml'],
  ['create secret generic key --from-literal=a=1'],
  ['create deployment web --image=none'],
  ['create -f -', { ...configMap(), metadata: { generateName: 'gen-' } }],
  ['create -f -', { ...configMap('strict'), unknown: 1 }],
  ['create --validate=warn -f -', { ...configMap('warned'), unknown: 1, other: 2 }],
  ['apply -f -', configMap('applied', { v: '1' })],
  ['apply -f -', configMap('applied', { v: '2' })],
  ['apply --server-side -f -', pod('served', { labels: { v: '1' } })],
  ['apply --server-side --field-manager=other -f -', pod('served', { labels: { v: '2' } })],
  ['apply --server-side --dry-run=server -f -', pod('dry')],
  ['apply -f -', widget('first')],
  ['diff -f -', configMap('applied', { v: '2' })],
  ['replace -f -', configMap('settings', { b: '2' })],
  ['replace -f -', configMap('none')],
  ['patch pod one --type=json -p [{"op":"add","path":"/metadata/labels/j","value":"1"}]'],
  ['patch secret key --type=merge -p {"stringData":{"b":"2"}}'],
  ['patch widget first --subresource=status --type=merge -p {"status":{"ready":true}}'],
  ['label pod one colour=red'],
  ['annotate configmap settings note=1'],
  ['set image deployment/web none=other'],
  ['scale deployment web --replicas=2'],
  ['scale deployment none --replicas=2'],
  ['rollout pause deployment web'],
  ['get pods,secrets,deployments,widgets -o wide --chunk-size=1'],
  ['get pods -l app=x --show-labels'],
  ['get pod none'],
  ['describe pod one'],
  ['logs one'],
  ['exec one -- ls'],
  ['wait --for=jsonpath={.status.phase}=Pending pod/one'],
  ['explain pod.kind'],
  ['delete pod served --dry-run=server'],
  ['delete pod served'],
  ['delete pod none'],
  ['delete secret none'],
  ['delete configmap applied --cascade=background'],
]

const YAML_BODY = `# A comment
apiVersion: v1
kind: ConfigMap
metadata: &all { name: from-yaml, labels: { day: 2024-01-15, dir: a., tag: e5, time: "1" } }
data:
  time: 12:30
  dot: .
  block: |
    two
    lines
`
const as = (type) => ({ 'content-type': type })
const WRITES = [
  ['POST /configmaps', YAML_BODY, { ...as('application/yaml'), accept: 'application/yaml' }],
  [
    'POST /configmaps',
    Buffer.from(`\ufeff${YAML_BODY.replace('from-yaml', 'wide')}`, 'utf16le'),
    as('application/yaml'),
  ],
  [
    'POST /configmaps',
    inProtobuf({ metadata: { name: 'binary' }, data: { some: 'thing' } }),
    { ...as(PROTOBUF), accept: PROTOBUF },
  ],
  ['POST /configmaps', inProtobuf({ metadata: { name: 'binary' } }), { ...as(PROTOBUF), accept: PROTOBUF }],
  ['POST /configmaps', configMap('table'), { accept: TABLE }],
  ['POST /configmaps?includeObject=None', configMap('bare'), { accept: TABLE }],
  ['POST /configmaps?dryRun=All', configMap('table')],
  ['POST /configmaps', { ...configMap('warned'), one: 1, two: 2 }],
  ['POST /configmaps', configMap('')],
  ['POST /configmaps', configMap('big', { text: 'word '.repeat(60_000) }), { 'accept-encoding': 'gzip' }],
  ['POST /secrets', '{"metadata":{"name":"a","name":"twice"}}'],
  ['POST /secrets', '{"metadata":'],
  ['POST /secrets', 'x', as('application/cbor')],
  ['PATCH /configmaps/made?fieldManager=m', YAML_BODY.replace('from-yaml', 'made'), APPLY],
  [
    'PATCH /configmaps/made?fieldManager=m',
    configMap('made', { next: '1' }),
    { ...APPLY, accept: `application/json;${METADATA}` },
  ],
  ['PATCH /configmaps/made', { data: { next: null, other: '2' } }],
  ['PATCH /configmaps/made', { metadata: { annotations: null } }, as('application/strategic-merge-patch+json')],
  ['PATCH /configmaps/made', [{ op: 'test', path: '/data/other', value: '3' }], as('application/json-patch+json')],
  ['PATCH /configmaps/none', {}],
  ['PATCH /secrets/none', {}, { accept: PROTOBUF }],
  ['PUT /configmaps/made', configMap('made', {}, { resourceVersion: '1' })],
  ['PUT /secrets/none', named('none')],
  ['DELETE /configmaps/table', { preconditions: { uid: 'other' } }],
  ['DELETE /configmaps/table', { dryRun: ['All'] }],
  ['DELETE /configmaps/table', undefined, { accept: 'application/yaml' }],
  ['DELETE /configmaps?labelSelector=tag=e5'],
]

const FORMS = [
  'application/json',
  'application/yaml',
  PROTOBUF,
  TABLE,
  TABLE.replace('json', 'yaml'),
  '*/*',
  'text/html',
]
const READS = [
  ...FORMS.flatMap((accept) =>
    ['', '/a', '/none', '?labelSelector=none', '?limit=10', '?includeObject=None', '/a?includeObject=None'].map(
      (rest) => [rest, accept],
    ),
  ),
  ...['application/json', PROTOBUF].flatMap((type) => [
    ['/a', `${type};${METADATA}`],
    ['', `${type};${METADATA}`],
    ...['v1', 'v1beta1'].map((version) => ['', `${type};as=PartialObjectMetadataList;g=meta.k8s.io;v=${version}`]),
  ]),
  ...[
    '/a?pretty=true',
    '/none?pretty=true',
    '?fieldSelector=metadata.name=b',
    '?fieldSelector=nothing=1',
    '?limit=x',
    '?continue=x',
  ].map((rest) => [rest, 'application/json']),
]

export function sameResultTests(shared) {
  async function twoSides() {
    const world = await proxyFor(shared.cluster)
    const sides = [
      { user: 'ann', client: world.ann, ...(await newNamespace(world.ann)) },
      { user: 'admin', client: world.admin, ...(await newNamespace(world.admin)) },
    ]
    const pathsIn = ({ name, path }) => [
      ...['pods', 'configmaps', 'secrets'].map((resource) => `${path}/${resource}`),
      ...['apps/v1', 'test.example/v1'].map(
        (group, at) => `/apis/${group}/namespaces/${name}/${at ? 'widgets' : 'deployments'}`,
      ),
    ]
    for (const side of sides) {
      side.watches = []
      for (const path of pathsIn(side)) {
        const { resourceVersion } = (await side.client.call(`GET ${path}`)).body.metadata
        side.watches.push(await watch(side.client, `${path}?watch=1&resourceVersion=${resourceVersion}`))
      }
    }
    /** What is stored, and each watch's events. */
    async function expectSameEffects() {
      const storedBy = (side) =>
        Promise.all(pathsIn(side).map(async (path) => normalizeJson((await world.admin.call(`GET ${path}`)).body)))
      expect(await storedBy(sides[0])).toEqual(await storedBy(sides[1]))
      const eventsOf = ({ watches }) => watches.map(({ events }) => events.map(normalizeJson))
      await expect
        .poll(() => eventsOf(sides[0]).map(({ length }) => length), SOON)
        .toEqual(eventsOf(sides[1]).map(({ length }) => length))
      expect(eventsOf(sides[0])).toEqual(eventsOf(sides[1]))
      expect(world.proxy.log().filter(({ level }) => level !== 'info')).toEqual([])
      expect(eventsOf(sides[0]).flat().length).toBeGreaterThan(8)
    }
    return { ...world, sides, expectSameEffects }
  }

  test("kubectl's verbs", async () => {
    const { sides, kubectl, expectSameEffects } = await twoSides()
    const codes = []
    for (const [line, input] of KUBECTL) {
      const [proxied, direct] = await Promise.all(
        sides.map(({ user, name }) => kubectl(user, `-n ${name} ${line}`, input)),
      )
      expect(normalize(JSON.stringify(proxied)), line).toEqual(normalize(JSON.stringify(direct)))
      codes.push(direct.code)
    }
    expect(codes.filter((code) => code !== 0)).toHaveLength(10)
    await expectSameEffects()
  })

  test('writes, in each content type', async () => {
    const { sides, expectSameEffects } = await twoSides()
    for (const [line, body, headers] of WRITES) {
      const [proxied, direct] = await Promise.all(
        sides.map(({ client, path }) => client.call(line.replace(' ', ` ${path}`), body, headers)),
      )
      expect.soft(comparableReply(proxied), `${line} ${JSON.stringify(headers)}`).toEqual(comparableReply(direct))
    }
    await expectSameEffects()
  })

  /** Objects that ann has made, under a prefilter, a postfilter, and as a custom resource. */
  async function withObjects() {
    const world = await proxyFor(shared.cluster)
    const { name, path } = await newNamespace(world.ann)
    const kinds = [
      [`${path}/configmaps`, (each) => configMap(each, { text: '"é"\n- metadata:\n    name: other\n\nitems: []\n' })],
      [`${path}/secrets`, named],
      [`/apis/test.example/v1/namespaces/${name}/widgets`, widget],
    ]
    for (const [collection, objectOf] of kinds)
      for (const each of ['a', 'b', 'c']) await createObject(world.ann, collection, objectOf(each))
    return { ...world, collections: kinds.map(([collection]) => collection) }
  }

  test('reads are the same byte for byte, in each content type', async () => {
    const { ann, admin, collections } = await withObjects()
    for (const collection of collections) {
      for (const [rest, accept] of READS) {
        const read = async (client) =>
          comparableReply(await client.call(`GET ${collection}${rest}`, undefined, { accept }), String)
        // A list's resourceVersion and a Table's ages change with time, so the read is repeated until neither has
        // moved.
        let [before, proxied, after] = [0, 0, 1]
        while (!isDeepStrictEqual(before, after))
          [before, proxied, after] = [await read(admin), await read(ann), await read(admin)]
        expect.soft(proxied, `${collection}${rest} as ${accept}`).toEqual(after)
      }
    }
    const { etag } = (await ann.call('GET /openapi/v3/version')).headers
    expect((await ann.call('GET /openapi/v3/version', undefined, { 'if-none-match': etag })).status).toBe(304)
  })

  test('pages and their continue tokens, and a list of an exact version', async () => {
    const { ann, admin, collections } = await withObjects()
    for (const collection of collections) {
      const { resourceVersion } = (await admin.call(`GET ${collection}`)).body.metadata
      await ann.call(`PATCH ${collection}/c`, { metadata: { labels: { later: '1' } } })
      for (let query = `resourceVersion=${resourceVersion}&resourceVersionMatch=Exact`; query; ) {
        const [proxied, direct] = await Promise.all(
          [ann, admin].map(async (client) => (await client.call(`GET ${collection}?limit=1&${query}`)).body),
        )
        // The count is optional. The proxy could compute it only by authorizing the whole rest of the list for each
        // page.
        delete direct.metadata.remainingItemCount
        expect(proxied).toEqual(direct)
        query = direct.metadata.continue && `continue=${direct.metadata.continue}`
      }
    }
  })

  test('a watch replays history byte for byte, with the objects that have gone since', async () => {
    const { ann, admin, collections } = await withObjects()
    const { resourceVersion } = (await admin.call(`GET ${collections[0]}`)).body.metadata
    for (const collection of collections) {
      await ann.call(`PATCH ${collection}/a`, { metadata: { labels: { changed: '1' } } })
      await ann.call(`PATCH ${collection}/b`, { metadata: { labels: { changed: '1' } } })
      await ann.call(`DELETE ${collection}/b`)
      const { apiVersion, kind } = (await ann.call(`GET ${collection}/a`)).body
      await createObject(ann, collection, { apiVersion, kind, ...named('b') })
    }
    const queries = [
      `resourceVersion=${resourceVersion}`,
      `resourceVersion=${resourceVersion}&includeObject=None`,
      'fieldSelector=metadata.name=a',
    ]
    const forms = [
      'application/json',
      `${PROTOBUF},application/json`,
      TABLE,
      `${PROTOBUF};${METADATA}`,
      'application/yaml',
    ]
    const cases = collections.flatMap((collection) =>
      queries.flatMap((query) =>
        forms.map((accept) => [`GET ${collection}?watch=1&timeoutSeconds=3&${query}`, accept]),
      ),
    )
    async function streamOf(client, line, accept) {
      const reply = await client.open(line, undefined, { accept })
      return comparableReply(
        { status: reply.statusCode, headers: reply.headersDistinct, bytes: await buffer(reply) },
        (text) => text.replace(/\b\d+s\b/g, 'AGE'),
      )
    }
    await Promise.all(
      cases.map(async ([line, accept]) => {
        const [proxied, direct] = await Promise.all([ann, admin].map((client) => streamOf(client, line, accept)))
        expect.soft(proxied, `${line} as ${accept}`).toEqual(direct)
        expect(direct.body).toMatch(/ADDED|NotAcceptable/)
      }),
    )
  })
}
