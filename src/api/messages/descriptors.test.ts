import { v1 } from '@authzed/authzed-node'
import { fromBinary, fromJson, toBinary, toJson } from '@bufbuild/protobuf'
import { expect, test } from 'vitest'
import { ErrorInfo } from '../status.js'
import { apiRegistry } from './descriptors.js'

const registry = apiRegistry()

test.each([v1.PermissionsService, v1.SchemaService, v1.WatchService, v1.ExperimentalService])(
  '$typeName has the methods of the official client',
  ({ typeName, methods }) => {
    const described = registry
      .getService(typeName)
      .methods.map(({ name, input, output, proto }) => [
        name,
        input.typeName,
        output.typeName,
        proto.clientStreaming,
        proto.serverStreaming,
      ])
    expect(described).toEqual(
      methods.map(({ name, I, O, clientStreaming, serverStreaming }) => [
        name,
        I.typeName,
        O.typeName,
        clientStreaming,
        serverStreaming,
      ]),
    )
  },
)

const object = { objectType: 'doc', objectId: 'plan' }
const relationship = {
  resource: object,
  optionalCaveat: { caveatName: 'open', context: { days: ['mon', 2, null], deep: { yes: true } } },
  optionalExpiresAt: '2100-01-01T00:00:00Z',
}

test.each([
  ['enums, structs and timestamps', v1.RelationshipUpdate, { operation: 'OPERATION_TOUCH', relationship }],
  ['a oneof member at its default', v1.Consistency, { fullyConsistent: false }],
  ['a nested message', v1.SubjectFilter, { optionalRelation: { relation: 'member' } }],
  ['a repeated enum', v1.WatchRequest, { optionalUpdateKinds: ['WATCH_KIND_INCLUDE_CHECKPOINTS'] }],
  ['a 64-bit integer', v1.ImportBulkRelationshipsResponse, { numLoaded: '18446744073709551615' }],
  ['a map', ErrorInfo, { reason: 'why', metadata: { a: 'b' } }],
  [
    'a recursive message and a duration',
    v1.CheckPermissionResponse,
    { debugTrace: { check: { duration: '1.500s', subProblems: { traces: [{ resource: object }] } } } },
  ],
])('JSON and bytes agree with the official client for %s', (_, official, json) => {
  const described = registry.getMessage(official.typeName)
  expect(toJson(described, fromBinary(described, official.toBinary(official.fromJson(json))))).toEqual(json)
  expect(official.fromBinary(toBinary(described, fromJson(described, json)))).toEqual(official.fromJson(json))
})

test('oneofs and error reasons have their declared names', () => {
  const { oneofs } = registry.getMessage('authzed.api.v1.PermissionRelationshipTree')
  expect(oneofs.map(({ name }) => name)).toEqual(['tree_type'])
  expect(registry.getEnum('authzed.api.v1.ErrorReason').value[3].name).toBe('ERROR_REASON_UNKNOWN_DEFINITION')
})
