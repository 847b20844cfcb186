import { once } from 'node:events'
import { gzipSync } from 'node:zlib'
import { fromBinary } from '@bufbuild/protobuf'
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt'
import { status } from '@grpc/grpc-js'
import { describe, expect, test } from 'vitest'
import { frame, grpcClient, rawCall, rawOutcome, rawSession, serve } from '../../../test/support/grpc-harness.js'
import { toStatus } from '../../api/status.js'
import { HealthCheckRequest, HealthService } from './health-protocol.js'
import { REFLECTION_V1, REFLECTION_V1ALPHA } from './reflection-protocol.js'
import { StandardServices } from './services.js'

const API = [
  ...['Experimental', 'Permissions', 'Schema', 'Watch'].map((name) => `authzed.api.v1.${name}Service`),
  'clove.v1.CloveService',
]

async function start() {
  const standard = new StandardServices()
  const { port } = await serve((call) => standard.route(call), {
    toStatus: (error) => ({ ...toStatus(error), details: undefined }),
  })
  const client = grpcClient(port)
  /** On the wire every kind of call is a pair of streams. Messages are given and taken as JSON. */
  const open = (service, method) => {
    const { I, O } = service.methods.find(({ name }) => name === method)
    const stream = client.makeBidiStreamRequest(
      `/${service.typeName}/${method}`,
      (json) => Buffer.from(I.toBinary(I.fromJson(json))),
      (bytes) => O.toJson(O.fromBinary(bytes)),
    )
    const replies = stream.on('error', () => {})[Symbol.asyncIterator]()
    const next = async () => (await replies.next()).value
    return { stream, next, ask: (json) => stream.write(json) && next() }
  }
  const health = (method, request = {}) => {
    const call = open(HealthService, method)
    call.stream.end(request)
    return call
  }
  return { standard, port, open, health }
}

test('other paths are left to the caller', () => {
  expect(new StandardServices().route({ path: '/grpc.health.v1.Health/Other' })).toBeUndefined()
})

describe('health', () => {
  test('Check and List follow the server, and a stop is final', async () => {
    const { standard, health } = await start()
    const expectAll = async (status) => {
      const statuses = Object.fromEntries(['', ...API].map((service) => [service, { status }]))
      expect(await health('List').next()).toEqual({ statuses })
      for (const service in statuses) expect(await health('Check', { service }).next()).toEqual({ status })
    }
    await expectAll('NOT_SERVING')
    standard.setServing(true)
    await expectAll('SERVING')
    standard.stop()
    standard.setServing(true)
    await expectAll('NOT_SERVING')
  })

  test('an unknown service is NOT_FOUND, but may be watched', async () => {
    const { standard, health } = await start()
    await expect(health('Check', { service: 'other' }).next()).rejects.toMatchObject({
      code: status.NOT_FOUND,
      details: 'unknown service `other`',
    })
    const watch = health('Watch', { service: 'other' })
    expect(await watch.next()).toEqual({ status: 'SERVICE_UNKNOWN' })
    standard.setServing(true)
    standard.stop()
    await expect(watch.next()).rejects.toMatchObject({ code: status.UNAVAILABLE })
  })

  test('Watch reports each change once, and a stop before it ends', async () => {
    const { standard, port } = await start()
    const stream = rawCall(rawSession(port), { ':path': '/grpc.health.v1.Health/Watch' }).end(frame(''))
    const outcome = rawOutcome(stream)
    await once(stream, 'data')
    standard.setServing(false)
    standard.setServing(true)
    await once(stream, 'data')
    standard.setServing(true)
    standard.stop()
    const body = Buffer.concat([2, 1, 2].map((value) => frame(Uint8Array.of(8, value))))
    expect(await outcome).toMatchObject({ body, code: status.UNAVAILABLE })
  })

  test('a watch ends when its caller has gone', async () => {
    const controller = new AbortController()
    const handler = new StandardServices().route({ path: '/grpc.health.v1.Health/Watch', signal: controller.signal })
    const replies = handler.handle(new Uint8Array())
    await replies.next()
    const waiting = replies.next()
    controller.abort()
    expect(await waiting).toEqual({ done: true, value: undefined })
  })
})

describe.each([REFLECTION_V1, REFLECTION_V1ALPHA])('$service.typeName', ({ service }) => {
  const connect = async () => {
    const server = await start()
    return { ...server, ...server.open(service, 'ServerReflectionInfo') }
  }
  const filesOf = ({ fileDescriptorResponse }) =>
    fileDescriptorResponse.fileDescriptorProto.map((text) =>
      fromBinary(FileDescriptorProtoSchema, Buffer.from(text, 'base64')),
    )

  test('lists the services, echoes the request, and ends with the client', async () => {
    const { ask, stream, next } = await connect()
    const request = { host: 'here', listServices: '' }
    const names = [...API, ...[HealthService, REFLECTION_V1.service, REFLECTION_V1ALPHA.service].map((s) => s.typeName)]
    expect(await ask(request)).toEqual({
      validHost: 'here',
      originalRequest: request,
      listServicesResponse: { service: names.map((name) => ({ name })) },
    })
    stream.end()
    expect(await next()).toBeUndefined()
  })

  test('sends a file with all that it imports, and those only once', async () => {
    const { ask } = await connect()
    const fileByFilename = 'authzed/api/v1/experimental_service.proto'
    const files = filesOf(await ask({ fileByFilename }))
    const imports = new Set(files.flatMap(({ dependency }) => dependency))
    expect(imports).toContain('google/protobuf/any.proto')
    expect(files.map(({ name }) => name).sort()).toEqual([fileByFilename, ...imports].sort())
    expect(filesOf(await ask({ fileByFilename })).map(({ name }) => name)).toEqual([fileByFilename])
  })

  test('finds every kind of symbol', async () => {
    const { ask } = await connect()
    for (const [fileContainingSymbol, file] of [
      ['authzed.api.v1.WatchService', 'authzed/api/v1/watch_service.proto'],
      ['authzed.api.v1.SchemaService.ReadSchema', 'authzed/api/v1/schema_service.proto'],
      ['authzed.api.v1.CheckDebugTrace.SubProblems', 'authzed/api/v1/debug.proto'],
      ['authzed.api.v1.RelationshipUpdate.Operation', 'authzed/api/v1/core.proto'],
      ['authzed.api.v1.ZedToken.token', 'authzed/api/v1/core.proto'],
      ['authzed.api.v1.Consistency.requirement', 'authzed/api/v1/permission_service.proto'],
      ['authzed.api.v1.ERROR_REASON_INVALID_CURSOR', 'authzed/api/v1/error_reason.proto'],
      ['google.rpc.ErrorInfo.MetadataEntry', 'google/rpc/error_details.proto'],
      ['google.protobuf.Struct', 'google/protobuf/struct.proto'],
      ['grpc.health.v1.Health.Watch', 'grpc/health/v1/health.proto'],
      ['grpc.reflection.v1alpha.ErrorResponse', 'grpc/reflection/v1alpha/reflection.proto'],
    ]) {
      expect(filesOf(await ask({ fileContainingSymbol }))[0].name).toBe(file)
    }
  })

  test('answers an unknown name with an error, and keeps the stream open', async () => {
    const { ask } = await connect()
    const known = 'authzed.api.v1.Cursor'
    for (const [request, errorCode, errorMessage] of [
      [{ fileByFilename: 'a.proto' }, status.NOT_FOUND, 'unknown file `a.proto`'],
      [{ fileContainingSymbol: 'a.B' }, status.NOT_FOUND, 'unknown symbol `a.B`'],
      [{ allExtensionNumbersOfType: 'a.B' }, status.NOT_FOUND, 'unknown message `a.B`'],
      [{ fileContainingExtension: { containingType: known } }, status.NOT_FOUND, `\`${known}\` has no extensions`],
      [{}, status.INVALID_ARGUMENT, 'the request asks for nothing'],
    ]) {
      expect(await ask(request)).toEqual({ originalRequest: request, errorResponse: { errorCode, errorMessage } })
    }
    expect((await ask({ allExtensionNumbersOfType: known })).allExtensionNumbersResponse).toEqual({
      baseTypeName: known,
    })
  })

  test('a stop ends a stream that is waiting for a request', async () => {
    const { ask, next, standard } = await connect()
    await ask({ listServices: '' })
    standard.stop()
    await expect(next()).rejects.toMatchObject({ code: status.UNAVAILABLE, details: 'the server is shutting down' })
  })
})

test.each([
  '/grpc.health.v1.Health/Check',
  '/grpc.health.v1.Health/List',
  '/grpc.health.v1.Health/Watch',
  '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo',
])('%s refuses a large or malformed request', async (path) => {
  const session = rawSession((await start()).port)
  const codeFor = async (body) =>
    (await rawOutcome(rawCall(session, { ':path': path, 'grpc-encoding': 'gzip' }).end(body))).code
  const large = HealthCheckRequest.toBinary({ service: 'x'.repeat(5000) })
  expect(await codeFor(frame(large))).toBe(status.RESOURCE_EXHAUSTED)
  expect(await codeFor(frame(gzipSync(large), 1))).toBe(status.RESOURCE_EXHAUSTED)
  expect(await codeFor(frame(Uint8Array.of(10, 9)))).toBe(status.INVALID_ARGUMENT)
})
