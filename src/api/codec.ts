// Encodes and decodes protobuf messages. The message definitions come from the official client,
// `@authzed/authzed-node`, but the codecs are compiled by protobufjs, which is several times faster than that client's
// own. The two libraries shape messages differently, so `Decoded<T>` and `Encodable<T>` adapt the client's types.

import { type FieldInfo, type IMessageType, ScalarType } from '@protobuf-ts/runtime'
import protobuf from 'protobufjs/light.js'
import { CloveError, messageOf } from '../model/errors.js'

type Oneof = { oneofKind: string | undefined }
type OneofKeys<T> = { [K in keyof T]-?: T[K] extends Oneof ? K : never }[keyof T]
type Members<U> = U extends unknown ? Omit<U, 'oneofKind'> : never
type UnionToIntersection<U> = (U extends unknown ? (each: U) => void : never) extends (all: infer All) => void
  ? All
  : never

/** A message of the official client, with the members of each oneof as plain optional fields. */
type WithFlatOneofs<T> = Omit<T, OneofKeys<T>> & Partial<UnionToIntersection<Members<T[OneofKeys<T>]>>>

type Leaf = string | number | boolean | Uint8Array

/**
 * A message as `decode` returns it. An absent message field is null. A 64-bit integer is some value that `Number` can
 * convert. The members of a oneof are plain fields, and the field with the oneof's own name says which member is set.
 */
export type Decoded<T> = T extends Leaf
  ? T
  : T extends undefined
    ? null | undefined
    : T extends (infer Item)[]
      ? readonly Decoded<Item>[]
      : string extends keyof T
        ? { readonly [key: string]: Decoded<T[keyof T]> }
        : { readonly [K in keyof WithFlatOneofs<T>]: Decoded<WithFlatOneofs<T>[K]> } & {
            readonly [K in OneofKeys<T>]?: T[K] extends Oneof ? T[K]['oneofKind'] : never
          }

/** A message to encode, in which any field may be left out. */
export type Encodable<T> = T extends Leaf | undefined
  ? T
  : T extends (infer Item)[]
    ? readonly Encodable<Item>[]
    : string extends keyof T
      ? { readonly [key: string]: Encodable<T[keyof T]> }
      : { readonly [K in keyof WithFlatOneofs<T>]?: Encodable<WithFlatOneofs<T>[K]> }

export interface Codec<T> {
  decode(bytes: Uint8Array): Decoded<T>
  encode(message: Encodable<T>): Uint8Array
}

type AnyMessageType = Pick<IMessageType<object>, 'typeName' | 'fields'>

/**
 * protobufjs stops at a nesting depth of 100. Starting its count far below zero lifts that limit for permission trees
 * and traces, which have limits of their own.
 */
const STARTING_DEPTH = -10_000

const root = new protobuf.Root()
const flatName = ({ typeName }: AnyMessageType): string => typeName.replaceAll('.', '_')

function fieldTypeName(field: FieldInfo | Extract<FieldInfo, { kind: 'map' }>['V']): string {
  if (field.kind === 'map') return fieldTypeName(field.V)
  if (field.kind === 'message') return defineType(field.T()).name
  return field.kind === 'enum' ? 'int32' : ScalarType[field.T].toLowerCase()
}

function defineType(message: AnyMessageType): protobuf.Type {
  const existing = root.get(flatName(message))
  if (existing instanceof protobuf.Type) return existing
  const type = new protobuf.Type(flatName(message))
  root.add(type)
  const oneofs = new Map<string, string[]>()
  for (const field of message.fields) {
    const { localName, no, oneof } = field
    if (field.kind === 'map') {
      type.add(new protobuf.MapField(localName, no, ScalarType[field.K].toLowerCase(), fieldTypeName(field)))
    } else type.add(new protobuf.Field(localName, no, fieldTypeName(field), field.repeat ? 'repeated' : undefined))
    if (oneof) oneofs.set(oneof, [...(oneofs.get(oneof) ?? []), localName])
  }
  for (const [name, members] of oneofs) type.add(new protobuf.OneOf(name, members))
  return type
}

/**
 * Returns a codec that is compiled on first use. `decode` throws `invalid_argument` for malformed bytes.
 *
 * Only a `deep` codec decodes messages that are nested more than 100 levels. Responses need that, and requests do not.
 */
export function createCodec<T extends object>(message: IMessageType<T>, { deep = false } = {}): Codec<T> {
  const type = defineType(message)
  let decode: ((bytes: Uint8Array, length: undefined, end: undefined, depth: number) => object) | undefined
  let encode: ((message: object, writer: undefined, depth: number) => protobuf.Writer) | undefined
  return {
    decode(bytes) {
      try {
        decode ??= type.setup().decode.bind(type)
        return decode(bytes, undefined, undefined, deep ? STARTING_DEPTH : 0) as unknown as Decoded<T>
      } catch (error) {
        throw new CloveError('invalid_argument', `the message is not a valid ${message.typeName}: ${messageOf(error)}`)
      }
    },
    encode(fields) {
      encode ??= type.setup().encode.bind(type)
      return encode(fields as object, undefined, STARTING_DEPTH).finish()
    },
  }
}
