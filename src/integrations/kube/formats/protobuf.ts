// Implements `Format` and `WatchCodec` for protobuf, which client-go asks for.

import type { JsonObject } from '../../../model/json.js'
import { objectKey } from '../rules/inputs.js'
import { type Status, unfilterableError } from '../status.js'
import {
  contiguousSlices,
  type Format,
  type Item,
  type ListEntry,
  MAX_EVENT_BYTES,
  type ObjectList,
  type StubMetadata,
  type WatchCodec,
  type WatchEvent,
} from './format.js'
import {
  decodeEnvelope,
  decodeMetadata,
  type Envelope,
  encodeEnvelope,
  encodeField,
  encodeIntegerField,
  FieldReader,
  META,
  Message,
} from './protobuf-wire.js'

const METADATA = 1
const LIST_META = { selfLink: 1, resourceVersion: 2, continue: 3 }
const EVENT = { type: 1, object: 2 }
const FRAME_HEADER_BYTES = 4

function decodeOrThrow<T>(decode: () => T): T {
  try {
    return decode()
  } catch {
    throw unfilterableError('it is not the protobuf that was expected')
  }
}

const readMetadata = (object: Buffer): Message =>
  decodeOrThrow(() => new Message(decodeEnvelope(object).raw).child(METADATA))

/**
 * The object that lies in `source` from `objectStart` to `end`. In a list, `start` is the offset of its field's tag.
 */
class ProtobufEntry implements ListEntry {
  name = ''
  namespace = ''
  uid = ''
  version = 0
  readonly key: string

  constructor(
    readonly source: Buffer,
    readonly start: number,
    private readonly objectStart: number,
    readonly end: number,
  ) {
    const object = new FieldReader(source, objectStart, end)
    // A cluster writes the metadata first, so the rest need not be read.
    if (object.next() && object.number === METADATA) {
      for (
        const meta = new FieldReader(source, object.start, object.end);
        meta.next() && meta.number <= META.resourceVersion;
      ) {
        if (meta.number === META.name) this.name = meta.text()
        else if (meta.number === META.namespace) this.namespace = meta.text()
        else if (meta.number === META.uid) this.uid = meta.text()
        else if (meta.number === META.resourceVersion) this.version = Number(meta.text()) || 0
      }
    }
    this.key = objectKey(this.namespace, this.name)
  }

  get object(): Buffer {
    return this.source.subarray(this.objectStart, this.end)
  }

  metadata(): JsonObject {
    return decodeMetadata(new Message(this.object).child(METADATA))
  }
}

function parseItem(object: Buffer): Item | undefined {
  const { raw } = decodeEnvelope(object)
  const entry = new ProtobufEntry(raw, 0, 0, raw.length)
  return entry.name ? entry : undefined
}

/** A list in protobuf. It is rebuilt from slices of the original bytes. */
class ProtobufList implements ObjectList {
  readonly entries: ListEntry[] = []
  readonly version: number
  readonly continueToken: string
  readonly envelope: Envelope
  private readonly metadata: Message
  private readonly fieldNumbers: { readonly metadata: number; readonly items: number }

  constructor(body: Buffer) {
    this.envelope = decodeEnvelope(body)
    const { apiVersion, kind, raw } = this.envelope
    if (!kind.endsWith('List')) throw new Error('it is not a list')
    // The lists of this API version have their two fields in the opposite order.
    this.fieldNumbers = apiVersion === 'meta.k8s.io/v1beta1' ? { metadata: 2, items: 1 } : { metadata: 1, items: 2 }
    let metadata = raw.subarray(0, 0)
    for (const list = new FieldReader(raw); list.next(); ) {
      if (list.number === this.fieldNumbers.metadata) metadata = raw.subarray(list.start, list.end)
      const entry =
        list.number === this.fieldNumbers.items && new ProtobufEntry(raw, list.fieldStart, list.start, list.end)
      if (entry && entry.name !== '') this.entries.push(entry)
    }
    this.metadata = new Message(metadata)
    this.version = Number(this.metadata.text(LIST_META.resourceVersion)) || 0
    this.continueToken = this.metadata.text(LIST_META.continue)
  }

  rebuild(entries: readonly ListEntry[], continueToken: string): Buffer {
    const kept = [LIST_META.selfLink, LIST_META.resourceVersion].flatMap((number) =>
      encodeField(number, this.metadata.text(number)),
    )
    const metadata = encodeField(this.fieldNumbers.metadata, kept, encodeField(LIST_META.continue, continueToken))
    const items = contiguousSlices(entries, 0)
    return encodeEnvelope(
      this.envelope,
      this.fieldNumbers.metadata === 1 ? metadata.concat(items) : items.concat(metadata),
    )
  }
}

/** Writes even the empty fields, as a cluster does, so that the bytes equal the cluster's. */
function encodeStatus({ status, message, reason, details, code }: Status): Buffer {
  const encodedDetails = details && [
    ...[details.name, details.group ?? '', details.kind].flatMap((text, index) => encodeField(index + 1, text)),
    encodeIntegerField(5, 0),
    ...encodeField(6),
  ]
  return encodeEnvelope({ apiVersion: 'v1', kind: 'Status' }, [
    ...encodeField(METADATA, ...Object.values(LIST_META).map((number) => encodeField(number))),
    ...[status, message, reason].flatMap((text, index) => encodeField(index + 2, text)),
    ...(encodedDetails ? encodeField(5, encodedDetails) : []),
    encodeIntegerField(6, code),
  ])
}

export const PROTOBUF_FORMAT: Format = {
  parseItem: (object) => decodeOrThrow(() => parseItem(object)),
  parseList: (body) => decodeOrThrow(() => new ProtobufList(body)),
  // A cluster makes no Tables in protobuf.
  withoutRowObjects: (body) => body,
  encodeStatus,
}

/**
 * Decodes and encodes a protobuf watch. Each event is a frame: a four-byte length, the type, and the object in an
 * envelope.
 */
export class ProtobufWatchCodec implements WatchCodec {
  private chunks: Buffer[] = []
  private bufferedBytes = 0
  private neededBytes = FRAME_HEADER_BYTES

  decode(chunk: Buffer): WatchEvent[] {
    this.chunks.push(chunk)
    this.bufferedBytes += chunk.length
    if (this.bufferedBytes < this.neededBytes) return []
    const events: WatchEvent[] = []
    let rest = Buffer.concat(this.chunks)
    for (;;) {
      this.neededBytes = FRAME_HEADER_BYTES + (rest.length < FRAME_HEADER_BYTES ? 0 : rest.readUInt32BE())
      if (this.neededBytes > MAX_EVENT_BYTES)
        throw unfilterableError(`an event is larger than ${MAX_EVENT_BYTES} bytes`)
      if (rest.length < this.neededBytes) break
      const event = decodeOrThrow(() => new Message(rest.subarray(FRAME_HEADER_BYTES, this.neededBytes)))
      events.push({ type: event.text(EVENT.type), object: decodeOrThrow(() => event.child(EVENT.object).bytes(1)) })
      rest = rest.subarray(this.neededBytes)
    }
    ;[this.chunks, this.bufferedBytes] = [[rest], rest.length]
    return events
  }

  encode({ type, object }: WatchEvent): Buffer {
    const header = Buffer.alloc(FRAME_HEADER_BYTES)
    const frame = Buffer.concat([
      header,
      ...encodeField(EVENT.type, type),
      ...encodeField(EVENT.object, encodeField(1, object)),
    ])
    frame.writeUInt32BE(frame.length - FRAME_HEADER_BYTES)
    return frame
  }

  toEventObject(entry: ListEntry, list: ObjectList): Buffer {
    if (!(list instanceof ProtobufList && entry instanceof ProtobufEntry))
      throw unfilterableError('a watch and its list came in different formats')
    const { apiVersion, kind } = list.envelope
    return encodeEnvelope({ apiVersion, kind: kind.replace(/List$/, '') }, [entry.object])
  }

  readVersion(object: Buffer): number {
    return Number(readMetadata(object).text(META.resourceVersion)) || 0
  }

  /** Appends a second metadata field, which the client's decoder merges into the first. */
  withVersion(object: Buffer, version: number): Buffer {
    const envelope = decodeEnvelope(object)
    return encodeEnvelope(envelope, [
      envelope.raw,
      ...encodeField(METADATA, encodeField(META.resourceVersion, String(version))),
    ])
  }

  toStub(object: Buffer, metadata: StubMetadata): Buffer {
    const fields = Object.entries(metadata).map(([key, text = '']) =>
      encodeField(META[key as keyof StubMetadata], text),
    )
    return encodeEnvelope(decodeEnvelope(object), encodeField(METADATA, ...fields))
  }

  toBookmark(object: Buffer, version: number): Buffer {
    return this.toStub(object, { resourceVersion: String(version) })
  }
}
