import type { GrpcCall, GrpcHandler } from '../transport/handler.js'
import { checkHealth, listHealth, watchHealth } from './health.js'
import { reflect } from './reflection.js'
import { ServingState } from './serving-state.js'

/** Anyone may call, and a request holds no more than a host and a name. */
const maxRequestBytes = 4096

/** gRPC's own services: health and server reflection. */
export class StandardServices {
  private readonly state = new ServingState()

  /** Starts as NOT_SERVING. */
  setServing(serving: boolean): void {
    this.state.enter(serving ? 'serving' : 'not-serving')
  }

  /** Ends open health watches and reflection streams at once, after reporting NOT_SERVING, so no shutdown waits. */
  stop(): void {
    this.state.enter('stopped')
  }

  /** The handler for a health or reflection path, which needs no key. Undefined for any other path. */
  route(call: GrpcCall): GrpcHandler | undefined {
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
        return { kind: 'duplex', maxRequestBytes, handle: (requests) => reflect(state, requests) }
      default:
        return undefined
    }
  }
}
