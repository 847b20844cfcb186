// grpc-health-probe and grpcurl get the same from Clove as from the real SpiceDB.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fromBinary } from '@bufbuild/protobuf'
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt'
import { describe, expect, test } from 'vitest'
import { KEY } from '../support/clove.js'
import { tempFolder } from '../support/temp.js'
import { RELATIONSHIPS, SCHEMA } from './support/documents.js'
import { linesOf } from './support/printed.js'
import { startBoth } from './support/servers.js'
import { launchTool, runTool } from './support/tools.js'

const API = 'authzed.api.v1'
const FULL = { consistency: { fullyConsistent: true } }
const objectOf = (text) => ({ objectType: text.split(':')[0], objectId: text.split(':')[1] })
const check = (resource, permission, subject) => ({
  resource: objectOf(resource),
  permission,
  subject: { object: objectOf(subject) },
})

/** Runs a scenario on each server, expects equal results, and returns them. */
async function onBoth(servers, scenario) {
  const [spicedb, clove] = await Promise.all(servers.map(scenario))
  expect(clove).toEqual(spicedb)
  return clove
}

const trust = ({ certPath }) => (certPath ? ['-cacert', certPath] : ['-plaintext'])
const grpcurl = (server, ...args) => runTool('grpcurl', [...trust(server), server.endpoint, ...args])

/** `requests` are the messages of the call's input. */
function launchCall(server, method, requests, key = KEY) {
  const header = key ? ['-H', `authorization: Bearer ${key}`] : []
  const args = [...trust(server), ...header, '-d', '@', server.endpoint, `${API}.${method}`]
  return launchTool('grpcurl', args, { input: requests.map((each) => JSON.stringify(each)).join('\n') })
}

/** The JSON values in grpcurl's output, without their tokens and cursors. */
const messagesIn = (stdout) =>
  JSON.parse(`[${stdout.replaceAll('}\n{', '},{')}]`, (key, value) => (key === 'token' ? 'TOKEN' : value))

async function call(server, method, ...requests) {
  const { code, stdout, stderr } = await launchCall(server, method, requests).exited
  expect(code, stderr).toBe(0)
  return messagesIn(stdout)
}

/** A failure's exit status, code and details. Its message is in each server's own words. */
async function failureOf(server, method, request, key?) {
  const { code, stderr } = await launchCall(server, method, [request], key).exited
  const details = /Details:\s+1\)(.*)/s.exec(stderr)?.[1]
  return { exit: code, code: /Code: (\w+)/.exec(stderr)?.[1], details: details && JSON.parse(details) }
}

describe.for([false, true])('TLS: %s', (tls) => {
  test('grpc-health-probe', async () => {
    const services = ['', `${API}.PermissionsService`, `${API}.SchemaService`, `${API}.WatchService`]
    const results = await onBoth(await startBoth({ tls, empty: true }), async ({ endpoint, certPath }) => {
      async function probe(service, secure = tls) {
        const flags = secure ? ['-tls', ...(certPath ? [`-tls-ca-cert=${certPath}`] : [])] : []
        const waits = [`-connect-timeout=${secure === tls ? 60 : 0.5}s`, '-rpc-timeout=60s']
        const { code, stdout, stderr } = await runTool('grpc-health-probe', [
          `-addr=${endpoint}`,
          `-service=${service}`,
          ...flags,
          ...waits,
        ])
        return `${code} ${/SERVING|NotFound|failed to connect/.exec(stdout + stderr)}`
      }
      const answers = []
      for (const service of [...services, 'no.such.Service']) answers.push(await probe(service))
      return [...answers, await probe('', !tls)]
    })
    expect(results).toEqual([...services.map(() => '0 SERVING'), '3 NotFound', '2 failed to connect'])
  })

  test('grpcurl makes every kind of call by reflection', async () => {
    const results = await onBoth(await startBoth({ tls }), async (server) => {
      const relationship = (id) => ({ ...check(`doc:${id}`, undefined, 'user:zoe'), relation: 'author' })
      const batches = [
        { relationships: [relationship('a'), relationship('b')] },
        { relationships: [relationship('c')] },
      ]
      const results = {
        schema: await call(server, 'SchemaService/ReadSchema', {}),
        check: await call(server, 'PermissionsService/CheckPermission', {
          ...check('doc:lab', 'view', 'user:cy'),
          ...FULL,
        }),
        read: await call(server, 'PermissionsService/ReadRelationships', {
          relationshipFilter: { resourceType: 'doc' },
          optionalLimit: 100,
          ...FULL,
        }),
        import: await call(server, 'PermissionsService/ImportBulkRelationships', ...batches),
      }
      const filter = { resourceType: 'doc', optionalResourceId: 'b' }
      const request = { optionalStartCursor: { token: server.token }, optionalRelationshipFilters: [filter] }
      const { output } = launchCall(server, 'WatchService/Watch', [request])
      await expect.poll(() => output.stdout).toContain('\n}\n')
      return { ...results, watch: messagesIn(output.stdout)[0] }
    })
    expect(results).toMatchObject({
      schema: [{ schemaText: SCHEMA }],
      check: [{ partialCaveatInfo: { missingRequiredContext: ['badge'] } }],
      read: { length: RELATIONSHIPS.filter((each) => each.startsWith('doc:')).length },
      import: [{ numLoaded: '3' }],
      watch: { updates: [{ relationship: { resource: { objectId: 'b' } } }] },
    })
  })
})

test("grpcurl shows a failure's code and details", async () => {
  const results = await onBoth(await startBoth(), async (server) => {
    const checking = (key, ...question) =>
      failureOf(server, 'PermissionsService/CheckPermission', { ...check(...question), ...FULL }, key)
    const { permission: relation, ...ends } = check('doc:plan', 'author', 'user:ann')
    const updates = [{ operation: 'OPERATION_CREATE', relationship: { ...ends, relation } }]
    return [
      await checking('', 'doc:plan', 'view', 'user:ann'),
      await checking('wrong', 'doc:plan', 'view', 'user:ann'),
      await checking(KEY, 'doc:plan', 'nope', 'user:ann'),
      await checking(KEY, 'nope:plan', 'view', 'user:ann'),
      await failureOf(server, 'PermissionsService/WriteRelationships', { updates }),
    ]
  })
  expect(results.map(({ code, details }) => [code, details?.reason])).toEqual([
    ['Unauthenticated', undefined],
    ['PermissionDenied', undefined],
    ['FailedPrecondition', 'ERROR_REASON_UNKNOWN_RELATION_OR_PERMISSION'],
    ['FailedPrecondition', 'ERROR_REASON_UNKNOWN_DEFINITION'],
    ['AlreadyExists', 'ERROR_REASON_ATTEMPT_TO_RECREATE_RELATIONSHIP'],
  ])
})

test('grpcurl shows which fields are malformed', async () => {
  const violations = await onBoth(await startBoth(), async (server) => {
    const { details } = await failureOf(server, 'PermissionsService/ExpandPermissionTree', { permission: 'View' })
    return details.violations.map(({ message, ...rest }) => rest)
  })
  expect(violations.map(({ ruleId }) => ruleId)).toEqual(['required', 'string.pattern'])
})

test("Clove's health service knows two more services, and its reflection has no options", async () => {
  const servers = await startBoth({ empty: true })
  const printed = (...args) => Promise.all(servers.map(async (server) => (await grpcurl(server, ...args)).stdout))
  const [spicedb, clove] = (await printed('grpc.health.v1.Health/List')).map((text) => JSON.parse(text).statuses)
  const serving = { status: 'SERVING' }
  expect(clove).toEqual({ ...spicedb, [`${API}.ExperimentalService`]: serving, 'clove.v1.CloveService': serving })
  const described = await printed('describe', `${API}.ObjectReference`)
  expect(described.map((text) => text.includes('buf.validate.field'))).toEqual([true, false])
})

/** Each method, field and enum value of the API that a server describes, as a line. */
async function describedBy(server) {
  const path = join(tempFolder(), 'protoset')
  const { code, stderr } = await runTool('grpcurl', [
    ...trust(server),
    '-protoset-out',
    path,
    server.endpoint,
    'describe',
  ])
  expect(code, stderr).toBe(0)
  const enumLines = (scope, enums) =>
    enums.flatMap(({ name, value }) => value.map((each) => `${scope}${name}.${each.name} = ${each.number}`))
  const messageLines = (scope, messages) =>
    messages.flatMap(({ name, field, nestedType, enumType }) => [
      ...field.map(
        (each) =>
          `${scope}${name}.${each.name} = ${each.number} ${each.jsonName} ${each.label} ${each.typeName || each.type}`,
      ),
      ...enumLines(`${scope}${name}.`, enumType),
      ...messageLines(`${scope}${name}.`, nestedType),
    ])
  const methodLines = ({ name, method }) =>
    method.map(
      (each) =>
        `${name}/${each.name} ${each.inputType} ${each.clientStreaming} ${each.outputType} ${each.serverStreaming}`,
    )
  return fromBinary(FileDescriptorSetSchema, readFileSync(path))
    .file.filter((file) => file.package === API)
    .flatMap((file) => [
      ...file.service.flatMap(methodLines),
      ...messageLines('', file.messageType),
      ...enumLines('', file.enumType),
    ])
}

test("grpcurl lists SpiceDB's services, and describes all of its methods and fields", async () => {
  const servers = await startBoth({ empty: true })
  const listed = async (server) => linesOf((await grpcurl(server, 'list')).stdout)
  const [spicedb, clove] = await Promise.all(servers.map(listed))
  expect(clove).toEqual([...spicedb, 'clove.v1.CloveService'].sort())
  const answers = await onBoth(servers, async (server) => [
    await grpcurl(server, 'list', `${API}.PermissionsService`),
    await grpcurl(server, 'describe', `${API}.CheckPermissionResponse.Permissionship`),
    await grpcurl(server, 'describe', 'no.such.Message'),
  ])
  expect(answers.map(({ code }) => code)).toEqual([0, 0, 1])

  const [theirs, ours] = await Promise.all(servers.map(describedBy))
  expect(theirs.length).toBeGreaterThan(300)
  expect(theirs.filter((line) => !ours.includes(line))).toEqual([])
})
