// Implements `grpc.health.v1.Health`. Every service of the API reports the status of the whole server.

import { v1 } from '@authzed/authzed-node'
import { createCodec } from '../../api/codec.js'
import { CloveService } from '../../api/messages/clove.js'
import { CloveError, quote } from '../../model/errors.js'
import type { ReplyBatches } from '../transport/handler.js'
import {
  HealthCheckRequest,
  HealthCheckResponse,
  HealthListRequest,
  HealthListResponse,
  ServingStatus,
} from './health-protocol.js'
import type { ServingState } from './serving-state.js'

const SERVICES = [v1.PermissionsService, v1.SchemaService, v1.WatchService, v1.ExperimentalService, CloveService]
/** The empty name stands for the whole server. */
const SERVICE_NAMES: readonly string[] = ['', ...SERVICES.map(({ typeName }) => typeName)]

const checkRequest = createCodec(HealthCheckRequest)
const checkResponse = createCodec(HealthCheckResponse)
const listRequest = createCodec(HealthListRequest)
const listResponse = createCodec(HealthListResponse)

function servingStatus(state: ServingState, service: string): ServingStatus {
  if (!SERVICE_NAMES.includes(service)) return ServingStatus.SERVICE_UNKNOWN
  return state.isServing ? ServingStatus.SERVING : ServingStatus.NOT_SERVING
}

export function checkHealth(state: ServingState, request: Uint8Array): Uint8Array {
  const { service } = checkRequest.decode(request)
  const status = servingStatus(state, service)
  if (status === ServingStatus.SERVICE_UNKNOWN) throw new CloveError('not_found', `unknown service ${quote(service)}`)
  return checkResponse.encode({ status })
}

export function listHealth(state: ServingState, request: Uint8Array): Uint8Array {
  listRequest.decode(request)
  const statuses = Object.fromEntries(
    SERVICE_NAMES.map((service) => [service, { status: servingStatus(state, service) }]),
  )
  return listResponse.encode({ statuses })
}

/** Sends the current status, and then each change. Changes are not queued: a slow reader gets the newest status. */
export async function* watchHealth(state: ServingState, request: Uint8Array, signal: AbortSignal): ReplyBatches {
  const { service } = checkRequest.decode(request)
  let wake: (() => void) | undefined
  const onChange = (): void => wake?.()
  const unsubscribe = state.subscribe(onChange)
  signal.addEventListener('abort', onChange)
  try {
    let sent: ServingStatus | undefined
    while (!signal.aborted) {
      const status = servingStatus(state, service)
      if (status !== sent) {
        sent = status
        yield [checkResponse.encode({ status })]
        continue
      }
      state.throwIfStopped()
      await new Promise<void>((resolve) => {
        wake = resolve
      })
    }
  } finally {
    unsubscribe()
  }
}
