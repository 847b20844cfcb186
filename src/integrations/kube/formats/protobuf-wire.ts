// Reads and writes the parts of Kubernetes' protobuf encoding that every kind shares: the envelope, and the metadata in
// an object's first field. No generated message types are needed for them.

import type { Json, JsonObject } from '../../../model/json.js'

export const PROTOBUF = 'application/vnd.kubernetes.protobuf'
const MAGIC = Buffer.from('k8s\0')
const EMPTY = Buffer.alloc(0)
const VARINT = 0
const BYTES = 2
/**
 * The number of bytes in a field's value, for the wire types that have no length prefix. A varint is read separately.
 */
const FIXED_LENGTHS: Readonly<Record<number, number>> = { [VARINT]: 0, 1: 8, 5: 4 }
const ENVELOPE = { type: 1, raw: 2, encoding: 3, contentType: 4 }
export const META = { name: 1, generateName: 2, namespace: 3, uid: 5, resourceVersion: 6 }
const META_NUMBERS = { generation: 7, deletionGracePeriodSeconds: 10 }
const META_TIMES = { creationTimestamp: 8, deletionTimestamp: 9 }
const META_MAPS = { labels: 11, annotations: 12 }
const META_LISTS = { ownerReferences: 13, finalizers: 14 }
const OWNER = { kind: 1, name: 3, uid: 4, apiVersion: 5 }
const OWNER_FLAGS = { controller: 6, blockOwnerDeletion: 7 }

/** Reads the fields of a message one after another, without copying. Throws if the message is cut short. */
export class FieldReader {
  number = 0
  /** The field's value if it is an integer, and undefined if it holds bytes. */
  integer: number | undefined
  /** `fieldStart` is the offset of the field's tag. `start` and `end` are the bounds of its bytes. */
  fieldStart = 0
  start = 0
  end: number

  constructor(
    private readonly source: Buffer,
    start = 0,
    private readonly limit = source.length,
  ) {
    this.end = start
  }

  /** Moves to the next field that holds bytes or an integer. Returns false at the end of the message. */
  next(): boolean {
    while (this.end < this.limit) {
      this.fieldStart = this.end
      const tag = this.varint()
      const type = tag % 8
      this.number = (tag - type) / 8
      this.integer = type === VARINT ? this.varint() : undefined
      const length = type === BYTES ? this.varint() : FIXED_LENGTHS[type]
      this.start = this.end
      this.end += length ?? Number.NaN
      if (!(this.end <= this.limit)) throw new Error('a field is cut short, or of an unknown type')
      if (type === VARINT || type === BYTES) return true
    }
    return false
  }

  text(): string {
    return this.source.toString('utf8', this.start, this.end)
  }

  private varint(): number {
    let value = 0
    for (let weight = 1; weight < 2 ** 70 && this.end < this.limit; weight *= 128) {
      const byte = this.source[this.end++]
      value += (byte & 127) * weight
      if (byte < 128) return value
    }
    throw new Error('an integer is cut short')
  }
}

/**
 * The fields of one message, by number. As in protobuf, a repeated string replaces the earlier one, and repeated
 * messages merge.
 */
export class Message {
  private readonly fields: (readonly [number: number, value: Buffer | number])[] = []

  constructor(bytes: Buffer) {
    for (const reader = new FieldReader(bytes); reader.next(); )
      this.fields.push([reader.number, reader.integer ?? bytes.subarray(reader.start, reader.end)])
  }

  /** Returns each occurrence of a field that holds bytes. */
  all(fieldNumber: number): Buffer[] {
    return this.fields.flatMap(([number, value]) => (number === fieldNumber && typeof value !== 'number' ? value : []))
  }

  text(number: number): string {
    return this.all(number).at(-1)?.toString() ?? ''
  }

  integer(fieldNumber: number): number | undefined {
    return this.fields.findLast(([number, value]) => number === fieldNumber && typeof value === 'number')?.[1] as number
  }

  bytes(number: number): Buffer {
    const parts = this.all(number)
    return parts.length === 1 ? parts[0] : Buffer.concat(parts)
  }

  child(number: number): Message {
    return new Message(this.bytes(number))
  }

  /** Returns the string fields that are not empty, under the names that `numbers` has for them. */
  texts(numbers: Readonly<Record<string, number>>): Record<string, string> {
    const entries = Object.entries(numbers).map(([key, number]) => [key, this.text(number)])
    return Object.fromEntries(entries.filter(([, text]) => text !== ''))
  }
}

function encodeVarints(...values: readonly number[]): Buffer {
  const bytes: number[] = []
  for (let rest of values) {
    for (; rest > 127; rest >>>= 7) bytes.push((rest & 127) | 128)
    bytes.push(rest)
  }
  return Buffer.from(bytes)
}

/**
 * Encodes a field that holds bytes. The result is a list of buffers, so that a large value is copied only in the final
 * join.
 */
export function encodeField(number: number, ...values: readonly (Buffer | string | readonly Buffer[])[]): Buffer[] {
  const parts = values.flatMap((value) => (typeof value === 'string' ? Buffer.from(value) : value))
  const length = parts.reduce((sum, part) => sum + part.length, 0)
  return [encodeVarints(number * 8 + BYTES, length), ...parts]
}

export const encodeIntegerField = (number: number, value: number): Buffer => encodeVarints(number * 8 + VARINT, value)

export interface Envelope {
  readonly apiVersion: string
  readonly kind: string
  readonly raw: Buffer
}

export function decodeEnvelope(body: Buffer): Envelope {
  if (!body.subarray(0, MAGIC.length).equals(MAGIC)) throw new Error('it has no Kubernetes envelope')
  const envelope = new Message(body.subarray(MAGIC.length))
  if (envelope.text(ENVELOPE.encoding)) throw new Error('its envelope has an unknown encoding')
  const type = envelope.child(ENVELOPE.type)
  return { apiVersion: type.text(1), kind: type.text(2), raw: envelope.all(ENVELOPE.raw).at(-1) ?? EMPTY }
}

export function encodeEnvelope({ apiVersion, kind }: Omit<Envelope, 'raw'>, raw: readonly Buffer[]): Buffer {
  return Buffer.concat([
    MAGIC,
    ...encodeField(ENVELOPE.type, encodeField(1, apiVersion), encodeField(2, kind)),
    ...encodeField(ENVELOPE.raw, raw),
    ...encodeField(ENVELOPE.encoding),
    ...encodeField(ENVELOPE.contentType),
  ])
}

/** Decodes an ObjectMeta to its JSON form, without `managedFields`. */
export function decodeMetadata(meta: Message): JsonObject {
  const repeatedMessages = (number: number): Message[] => meta.all(number).map((bytes) => new Message(bytes))
  const decoded: Record<string, Json> = meta.texts(META)
  for (const [key, number] of Object.entries(META_NUMBERS))
    if (meta.integer(number)) decoded[key] = meta.integer(number) ?? 0
  for (const [key, number] of Object.entries(META_TIMES)) {
    const seconds = meta.child(number).integer(1)
    if (seconds) decoded[key] = new Date(seconds * 1000).toISOString().replace('.000', '')
  }
  for (const [key, number] of Object.entries(META_MAPS)) {
    const entries = repeatedMessages(number).map((entry) => [entry.text(1), entry.text(2)])
    if (entries.length > 0) decoded[key] = Object.fromEntries(entries)
  }
  const owners = repeatedMessages(META_LISTS.ownerReferences).map((owner) => {
    const flags = Object.entries(OWNER_FLAGS).filter(([, number]) => owner.integer(number) !== undefined)
    return {
      ...owner.texts(OWNER),
      ...Object.fromEntries(flags.map(([key, number]) => [key, owner.integer(number) !== 0])),
    }
  })
  const finalizers = meta.all(META_LISTS.finalizers).map(String)
  return {
    ...decoded,
    ...(owners.length > 0 && { ownerReferences: owners }),
    ...(finalizers.length > 0 && { finalizers }),
  }
}
