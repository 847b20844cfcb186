// Defines `Method`, which pairs one RPC with its codecs and its handler. A handler is the same for gRPC and HTTP: it
// takes a decoded request, calls the engine and returns a message to encode. methods.ts lists the methods, and explains
// how to add one.

import type { IMessageType } from '@protobuf-ts/runtime'
import type { MethodInfo, ServiceInfo } from '@protobuf-ts/runtime-rpc'
import type { Engine } from '../engine/engine.js'
import { assert } from '../model/errors.js'
import { type Codec, createCodec, type Decoded, type Encodable } from './codec.js'

/**
 * What a handler may know about the call that it serves.
 *
 * Headers are left out on purpose. Role conditions and the audit log see only the request message, so everything that a
 * caller asks for must be in that message. `flagHeaders` is the way to support a header.
 */
export interface ApiCall {
  readonly signal: AbortSignal
}

interface Handlers<In, Out> {
  unary(engine: Engine, request: In, call: ApiCall): Promise<Out>
  /** Yields batches of messages. */
  serverStream(engine: Engine, request: In, call: ApiCall): AsyncIterable<readonly Out[]>
  /** Iterating `requests` throws unless the client ends the stream cleanly. */
  clientStream(engine: Engine, requests: AsyncIterable<In>, call: ApiCall): Promise<Out>
}

type MethodKind = keyof Handlers<unknown, unknown>

/** One RPC. Its handler takes what the `request` codec decodes, and returns what the `response` codec encodes. */
export type Method = {
  [K in MethodKind]: {
    readonly kind: K
    readonly info: MethodInfo
    /** `/package.Service/Method` */
    readonly path: string
    readonly isWrite: boolean
    readonly flagHeaders: readonly (readonly [field: string, header: string])[]
    readonly request: Codec<object>
    readonly response: Codec<object>
    readonly handle: Handlers<object, object>[K]
  }
}[MethodKind]

/** Something that a role can allow: a method, or the use of assumed relationships. */
export type ProtectedAction = Pick<Method, 'path' | 'request'>

export interface MethodSpec<In extends object, Out extends object> {
  readonly service: ServiceInfo
  readonly name: string
  readonly messages: readonly [IMessageType<In>, IMessageType<Out>]
  /**
   * A write is rejected by a read-only listener, and its audit record waits until its handler has finished. That wait
   * is not implemented for `serverStream` methods, so a write must not stream its responses.
   */
  readonly isWrite?: boolean
  /** Maps boolean fields of the request to headers. If such a header is present, with any value, the field is true. */
  readonly flagHeaders?: { readonly [Field in keyof In]?: string }
}

/** Builds a method. Asserts that the service declares `name` with this kind and these message types. */
export function defineMethod<K extends MethodKind, In extends object, Out extends object>(
  kind: K,
  { service, name, messages: [input, output], isWrite = false, flagHeaders = {} }: MethodSpec<In, Out>,
  handle: NoInfer<Handlers<Decoded<In>, Encodable<Out>>[K]>,
): Method {
  const info = service.methods.find((candidate) => candidate.name === name)
  assert(info?.I === input && info.O === output, `${name} has these messages`)
  const declaredKind = info.serverStreaming ? 'serverStream' : info.clientStreaming ? 'clientStream' : 'unary'
  assert(kind === declaredKind, `${name} is of this kind`)
  const path = `/${service.typeName}/${name}`
  return {
    kind,
    info,
    path,
    isWrite,
    flagHeaders: Object.entries(flagHeaders),
    request: createCodec(input),
    response: createCodec(output, { deep: true }),
    handle,
  } as unknown as Method
}
