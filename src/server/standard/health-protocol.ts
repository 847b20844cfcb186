// Defines the messages and the service of `grpc.health.v1`.

import { MessageType, ScalarType } from '@protobuf-ts/runtime'
import { ServiceType } from '@protobuf-ts/runtime-rpc'

export enum ServingStatus {
  UNKNOWN,
  SERVING,
  NOT_SERVING,
  SERVICE_UNKNOWN,
}

const PACKAGE = 'grpc.health.v1'

export const HealthCheckRequest = new MessageType<{ service: string }>(`${PACKAGE}.HealthCheckRequest`, [
  { no: 1, name: 'service', kind: 'scalar', T: ScalarType.STRING },
])

export const HealthCheckResponse = new MessageType<{ status: ServingStatus }>(`${PACKAGE}.HealthCheckResponse`, [
  { no: 1, name: 'status', kind: 'enum', T: () => [`${PACKAGE}.HealthCheckResponse.ServingStatus`, ServingStatus] },
])

export const HealthListRequest = new MessageType<object>(`${PACKAGE}.HealthListRequest`, [])

export const HealthListResponse = new MessageType<{ statuses: Record<string, { status: ServingStatus }> }>(
  `${PACKAGE}.HealthListResponse`,
  [
    {
      no: 1,
      name: 'statuses',
      kind: 'map',
      K: ScalarType.STRING,
      V: { kind: 'message', T: () => HealthCheckResponse },
    },
  ],
)

export const HealthService = new ServiceType(`${PACKAGE}.Health`, [
  { name: 'Check', I: HealthCheckRequest, O: HealthCheckResponse },
  { name: 'List', I: HealthListRequest, O: HealthListResponse },
  { name: 'Watch', I: HealthCheckRequest, O: HealthCheckResponse, serverStreaming: true },
])
