import type { IMessageType } from '@protobuf-ts/runtime'
import type { MethodInfo, ServiceInfo } from '@protobuf-ts/runtime-rpc'
import type { Engine } from '../engine/engine.js'
import { assert } from '../model/errors.js'
import { type Codec, codecOf, type Decoded, type Encodable } from './codec.js'

/**
 * What a handler may know of the call that it serves, whichever transport brought it. It has no headers: roles and the
 * audit log see only the request, so all that a caller asks for must be in there.
 */
export interface ApiCall {
  readonly signal: AbortSignal
}

interface Handlers<In, Out> {
  unary(engine: Engine, request: In, call: ApiCall): Promise<Out>
  /** Yields batches of messages. */
  serverStream(engine: Engine, request: In, call: ApiCall): AsyncIterable<readonly Out[]>
  /** `requests` throws unless the client ends the stream cleanly. */
  clientStream(engine: Engine, requests: AsyncIterable<In>, call: ApiCall): Promise<Out>
}

type Kind = keyof Handlers<unknown, unknown>

/** One RPC. Its handler takes what its `request` codec decodes, and gives what its `response` codec encodes. */
export type Method = {
  [K in Kind]: {
    readonly kind: K
    readonly info: MethodInfo
    /** `/package.Service/Method` */
    readonly path: string
    readonly writes: boolean
    readonly switchHeaders: readonly (readonly [field: string, header: string])[]
    readonly request: Codec<object>
    readonly response: Codec<object>
    readonly handle: Handlers<object, object>[K]
  }
}[Kind]

/** Something that a role can give the right to: a method, or the use of assumed relationships. */
export type Guarded = Pick<Method, 'path' | 'request'>

export interface Signature<In extends object, Out extends object> {
  readonly service: ServiceInfo
  readonly name: string
  readonly messages: readonly [IMessageType<In>, IMessageType<Out>]
  readonly writes?: boolean
  /** Boolean fields of the request that a header also turns on, whatever its value. */
  readonly switchHeaders?: { readonly [Field in keyof In]?: string }
}

export function method<K extends Kind, In extends object, Out extends object>(
  kind: K,
  { service, name, messages: [input, output], writes = false, switchHeaders = {} }: Signature<In, Out>,
  handle: NoInfer<Handlers<Decoded<In>, Encodable<Out>>[K]>,
): Method {
  const info = service.methods.find((candidate) => candidate.name === name)
  assert(info?.I === input && info.O === output, `${name} has these messages`)
  const declared = info.serverStreaming ? 'serverStream' : info.clientStreaming ? 'clientStream' : 'unary'
  assert(kind === declared, `${name} is of this kind`)
  const path = `/${service.typeName}/${name}`
  return {
    kind,
    info,
    path,
    writes,
    switchHeaders: Object.entries(switchHeaders),
    request: codecOf(input),
    response: codecOf(output, { deep: true }),
    handle,
  } as unknown as Method
}
