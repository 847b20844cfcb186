// Objects, lists and watches in protobuf, which client-go asks for.
import type { JsonObject } from '../../../model/json.js'
import { keyOf } from '../rules/inputs.js'
import { type Status, unfilterable } from '../status.js'
import {
  type Entry,
  type Format,
  type Item,
  type List,
  MAX_EVENT_BYTES,
  type Outline,
  runsOf,
  type WatchCodec,
  type WatchEvent,
} from './format.js'
import {
  decodeMetadata,
  type Envelope,
  envelopeOf,
  FieldReader,
  field,
  integerField,
  META,
  Message,
  openEnvelope,
} from './protobuf-wire.js'

const METADATA = 1
const LIST_META = { selfLink: 1, resourceVersion: 2, continue: 3 }
const EVENT = { type: 1, object: 2 }
const FRAME_HEAD_BYTES = 4

function decoding<T>(decode: () => T): T {
  try {
    return decode()
  } catch {
    throw unfilterable('it is not the protobuf that was expected')
  }
}

const metadataIn = (object: Buffer): Message => decoding(() => new Message(openEnvelope(object).raw).child(METADATA))

/** Reads the object in `source` from `objectStart` to `end`. In a list, `start` is where its field's tag is. */
class ProtobufEntry implements Entry {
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
    this.key = keyOf(this.namespace, this.name)
  }

  get object(): Buffer {
    return this.source.subarray(this.objectStart, this.end)
  }

  metadata(): JsonObject {
    return decodeMetadata(new Message(this.object).child(METADATA))
  }
}

function itemOf(object: Buffer): Item | undefined {
  const { raw } = openEnvelope(object)
  const entry = new ProtobufEntry(raw, 0, 0, raw.length)
  return entry.name ? entry : undefined
}

class ProtobufList implements List {
  readonly entries: Entry[] = []
  readonly version: number
  readonly cursor: string
  readonly envelope: Envelope
  private readonly metadata: Message
  private readonly numbers: { readonly metadata: number; readonly items: number }

  constructor(body: Buffer) {
    this.envelope = openEnvelope(body)
    const { apiVersion, kind, raw } = this.envelope
    if (!kind.endsWith('List')) throw new Error('it is not a list')
    // This one list has its two fields the other way round.
    this.numbers = apiVersion === 'meta.k8s.io/v1beta1' ? { metadata: 2, items: 1 } : { metadata: 1, items: 2 }
    let metadata = raw.subarray(0, 0)
    for (const list = new FieldReader(raw); list.next(); ) {
      if (list.number === this.numbers.metadata) metadata = raw.subarray(list.start, list.end)
      const entry = list.number === this.numbers.items && new ProtobufEntry(raw, list.fieldStart, list.start, list.end)
      if (entry && entry.name !== '') this.entries.push(entry)
    }
    this.metadata = new Message(metadata)
    this.version = Number(this.metadata.text(LIST_META.resourceVersion)) || 0
    this.cursor = this.metadata.text(LIST_META.continue)
  }

  rebuild(entries: readonly Entry[], cursor: string): Buffer {
    const kept = [LIST_META.selfLink, LIST_META.resourceVersion].flatMap((number) =>
      field(number, this.metadata.text(number)),
    )
    const metadata = field(this.numbers.metadata, kept, field(LIST_META.continue, cursor))
    const items = runsOf(entries, 0)
    return envelopeOf(this.envelope, this.numbers.metadata === 1 ? metadata.concat(items) : items.concat(metadata))
  }
}

/** Writes even the empty fields, as a cluster does, so that the bytes are the same. */
function encodeStatus({ status, message, reason, details, code }: Status): Buffer {
  const about = details && [
    ...[details.name, details.group ?? '', details.kind].flatMap((text, index) => field(index + 1, text)),
    integerField(5, 0),
    ...field(6),
  ]
  return envelopeOf({ apiVersion: 'v1', kind: 'Status' }, [
    ...field(METADATA, ...Object.values(LIST_META).map((number) => field(number))),
    ...[status, message, reason].flatMap((text, index) => field(index + 2, text)),
    ...(about ? field(5, about) : []),
    integerField(6, code),
  ])
}

export const PROTOBUF_FORMAT: Format = {
  itemOf: (object) => decoding(() => itemOf(object)),
  listOf: (body) => decoding(() => new ProtobufList(body)),
  // A cluster makes no Tables in protobuf.
  withoutRowObjects: (body) => body,
  encodeStatus,
}

/** Each event is a frame: its length in four bytes, its type, and its object in an envelope. */
export class ProtobufWatchCodec implements WatchCodec {
  private chunks: Buffer[] = []
  private heldBytes = 0
  private neededBytes = FRAME_HEAD_BYTES

  decode(chunk: Buffer): WatchEvent[] {
    this.chunks.push(chunk)
    this.heldBytes += chunk.length
    if (this.heldBytes < this.neededBytes) return []
    const events: WatchEvent[] = []
    let rest = Buffer.concat(this.chunks)
    for (;;) {
      this.neededBytes = FRAME_HEAD_BYTES + (rest.length < FRAME_HEAD_BYTES ? 0 : rest.readUInt32BE())
      if (this.neededBytes > MAX_EVENT_BYTES) throw unfilterable(`an event is larger than ${MAX_EVENT_BYTES} bytes`)
      if (rest.length < this.neededBytes) break
      const event = decoding(() => new Message(rest.subarray(FRAME_HEAD_BYTES, this.neededBytes)))
      events.push({ type: event.text(EVENT.type), object: decoding(() => event.child(EVENT.object).bytes(1)) })
      rest = rest.subarray(this.neededBytes)
    }
    ;[this.chunks, this.heldBytes] = [[rest], rest.length]
    return events
  }

  encode({ type, object }: WatchEvent): Buffer {
    const head = Buffer.alloc(FRAME_HEAD_BYTES)
    const frame = Buffer.concat([head, ...field(EVENT.type, type), ...field(EVENT.object, field(1, object))])
    frame.writeUInt32BE(frame.length - FRAME_HEAD_BYTES)
    return frame
  }

  objectOf(entry: Entry, list: List): Buffer {
    if (!(list instanceof ProtobufList && entry instanceof ProtobufEntry))
      throw unfilterable('a watch and its list came in different formats')
    const { apiVersion, kind } = list.envelope
    return envelopeOf({ apiVersion, kind: kind.replace(/List$/, '') }, [entry.object])
  }

  versionOf(object: Buffer): number {
    return Number(metadataIn(object).text(META.resourceVersion)) || 0
  }

  /** A second metadata field is merged into the first by whoever decodes the object. */
  withVersion(object: Buffer, version: number): Buffer {
    const envelope = openEnvelope(object)
    return envelopeOf(envelope, [envelope.raw, ...field(METADATA, field(META.resourceVersion, String(version)))])
  }

  outlineOf(object: Buffer, metadata: Outline): Buffer {
    const fields = Object.entries(metadata).map(([key, text = '']) => field(META[key as keyof Outline], text))
    return envelopeOf(openEnvelope(object), field(METADATA, ...fields))
  }

  bookmarkLike(object: Buffer, version: number): Buffer {
    return this.outlineOf(object, { resourceVersion: String(version) })
  }
}
