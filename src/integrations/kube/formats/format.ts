// The interfaces through which the proxy reads a cluster's replies, whether in JSON, YAML or protobuf. Only an object's
// metadata is decoded. The object is passed on as the bytes that the cluster sent, so nothing is lost or reordered.

import type { JsonObject } from '../../../model/json.js'
import { objectKey } from '../rules/inputs.js'
import type { Status } from '../status.js'

export const MAX_EVENT_BYTES = 32 * 1024 * 1024

/** The identity and metadata of a Kubernetes object, which is all of it that the proxy decodes. */
export interface Item {
  readonly name: string
  /** Empty for an object that is in no namespace. */
  readonly namespace: string
  /** `namespace/name`, or the name alone. */
  readonly key: string
  readonly uid: string
  /** Its resourceVersion, or 0 if it has none. */
  readonly version: number
  /** All of its metadata but `managedFields`. It is decoded at each call, as few rules read it. */
  readonly metadata: () => JsonObject
}

export interface Span {
  readonly start: number
  readonly end: number
}

/** An item of a list, or a row of a Table, with its position in the bytes of the reply. */
export interface ListEntry extends Item, Span {
  readonly source: Buffer
}

export const entryBytes = ({ source, start, end }: ListEntry): Buffer => source.subarray(start, end)

/**
 * Returns the bytes of some entries. Neighbours that are exactly `gap` bytes apart share one slice, which includes the
 * gap.
 */
export function contiguousSlices(entries: readonly ListEntry[], gap: number): Buffer[] {
  const slices: Buffer[] = []
  let start: number | undefined
  for (const [index, entry] of entries.entries()) {
    const next = entries[index + 1]
    start ??= entry.start
    if (next?.source === entry.source && next.start === entry.end + gap) continue
    slices.push(entry.source.subarray(start, entry.end))
    start = undefined
  }
  return slices
}

/** A list or a Table. An entry without a name cannot be authorized, and is left out. */
export interface ObjectList {
  readonly entries: readonly ListEntry[]
  readonly version: number
  /** The `continue` token, or empty on the last page. */
  readonly continueToken: string
  /** Encodes the same list with other entries and another continue token, and without `remainingItemCount`. */
  rebuild(entries: readonly ListEntry[], continueToken: string): Buffer
}

export interface Format {
  /** Returns the object in the reply to a get, which may be a Table of one row. Returns undefined if it has no name. */
  parseItem(object: Buffer): Item | undefined
  parseList(body: Buffer): ObjectList
  /** Returns the reply to a get or a list as it would have been with `includeObject=None`. */
  withoutRowObjects(body: Buffer): Buffer
  encodeStatus(status: Status, isIndented?: boolean): Buffer
}

export interface WatchEvent {
  readonly type: string
  readonly object: Buffer
}

/** Decodes and encodes the events of a watch. A codec has state, so use a new one for each watch. */
export interface WatchCodec {
  /** Takes the next chunk of the stream, and returns the events that it completes. */
  decode(chunk: Buffer): WatchEvent[]
  encode(event: WatchEvent): Buffer
  /** Converts a list's entry to the form in which an event would carry it. */
  toEventObject(entry: ListEntry, list: ObjectList): Buffer
  /** Returns the resourceVersion of an event's object, such as a bookmark. */
  readVersion(object: Buffer): number
  withVersion(object: Buffer, version: number): Buffer
  /** Returns an object of the same kind that has nothing but this metadata. */
  toStub(object: Buffer, metadata: StubMetadata): Buffer
  /** Returns a bookmark for a watch of objects like this one, or undefined for Tables, whose readers never resume. */
  toBookmark(object: Buffer, version: number): Buffer | undefined
}

export interface StubMetadata {
  readonly name?: string
  readonly namespace?: string
  readonly uid?: string
  readonly resourceVersion: string
}

/** Returns undefined if the metadata has no name. */
export function itemFromMetadata({ managedFields: _, ...metadata }: JsonObject): Item | undefined {
  const { name, namespace = '', uid = '', resourceVersion } = metadata
  if (typeof name !== 'string' || name === '' || typeof namespace !== 'string') return undefined
  const key = objectKey(namespace, name)
  return { name, namespace, key, uid: String(uid), version: Number(resourceVersion) || 0, metadata: () => metadata }
}

/**
 * Builds an item for an object that cannot be read from the cluster, as when it is gone or has not been created yet.
 */
export function placeholderItem(namespace: string, name: string, uid = '', metadata: JsonObject = {}): Item {
  return {
    name,
    namespace,
    key: objectKey(namespace, name),
    uid,
    version: 0,
    metadata: () => ({ ...metadata, name, namespace }),
  }
}
