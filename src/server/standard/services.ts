// Routes gRPC's standard services: health checking and server reflection. They need no key, and are not counted in
// metrics or the audit log.

import type { CallHandler, TransportCall } from '../transport/handler.js'
import { checkHealth, listHealth, watchHealth } from './health.js'
import { serveReflection } from './reflection.js'
import { ServingState } from './serving-state.js'

/** Anyone may call these services, so the limit is small. A request holds only a host and a name. */
const maxRequestBytes = 4096

/** Serves health and reflection for one server. Health reports NOT_SERVING until `setServing(true)` is called. */
export class StandardServices {
  private readonly state = new ServingState()

  setServing(serving: boolean): void {
    this.state.setPhase(serving ? 'serving' : 'not-serving')
  }

  /** Reports NOT_SERVING, then ends open health watches and reflection streams, so that they do not delay shutdown. */
  stop(): void {
    this.state.setPhase('stopped')
  }

  /** Returns the handler for a health or reflection path, or undefined for any other path. */
  route(call: TransportCall): CallHandler | undefined {
    const { state } = this
    switch (call.path) {
      case '/grpc.health.v1.Health/Check':
        return { kind: 'unary', maxRequestBytes, handle: (request) => checkHealth(state, request) }
      case '/grpc.health.v1.Health/List':
        return { kind: 'unary', maxRequestBytes, handle: (request) => listHealth(state, request) }
      case '/grpc.health.v1.Health/Watch':
        return { kind: 'server-stream', maxRequestBytes, handle: (request) => watchHealth(state, request, call.signal) }
      case '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo':
      case '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo':
        return { kind: 'duplex', maxRequestBytes, handle: (requests) => serveReflection(state, requests) }
      default:
        return undefined
    }
  }
}
