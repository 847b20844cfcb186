import { v1 } from '@authzed/authzed-node'
import { CloveService } from '../../api/messages/clove.js'
import { codecOf } from '../../api/codec.js'
import { CloveError, quote } from '../../model/errors.js'
import type { GrpcReplies } from '../transport/handler.js'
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
const KNOWN: readonly string[] = ['', ...SERVICES.map(({ typeName }) => typeName)]

const checkRequest = codecOf(HealthCheckRequest)
const checkResponse = codecOf(HealthCheckResponse)
const listRequest = codecOf(HealthListRequest)
const listResponse = codecOf(HealthListResponse)

function statusOf(state: ServingState, service: string): ServingStatus {
  if (!KNOWN.includes(service)) return ServingStatus.SERVICE_UNKNOWN
  return state.serving ? ServingStatus.SERVING : ServingStatus.NOT_SERVING
}

export function checkHealth(state: ServingState, request: Uint8Array): Uint8Array {
  const { service } = checkRequest.decode(request)
  const status = statusOf(state, service)
  if (status === ServingStatus.SERVICE_UNKNOWN) throw new CloveError('not_found', `unknown service ${quote(service)}`)
  return checkResponse.encode({ status })
}

export function listHealth(state: ServingState, request: Uint8Array): Uint8Array {
  listRequest.decode(request)
  const statuses = Object.fromEntries(KNOWN.map((service) => [service, { status: statusOf(state, service) }]))
  return listResponse.encode({ statuses })
}

/** Sends the status, then each change. Nothing queues for a slow reader: it gets the newest status. */
export async function* watchHealth(state: ServingState, request: Uint8Array, signal: AbortSignal): GrpcReplies {
  const { service } = checkRequest.decode(request)
  let wake: (() => void) | undefined
  const onChange = (): void => wake?.()
  const unsubscribe = state.subscribe(onChange)
  signal.addEventListener('abort', onChange)
  try {
    let sent: ServingStatus | undefined
    while (!signal.aborted) {
      const status = statusOf(state, service)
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
