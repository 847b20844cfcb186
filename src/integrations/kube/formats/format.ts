// What the proxy needs to know of each form in which a cluster answers. Objects are passed on as the bytes that the
// cluster sent, so nothing is lost or reordered: only their metadata is decoded.
import type { JsonObject } from '../../../model/json.js'
import { keyOf } from '../rules/inputs.js'
import type { Status } from '../status.js'

export const MAX_EVENT_BYTES = 32 * 1024 * 1024

/** An object of the cluster, as far as the proxy knows it. */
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

/** An item of a list, or a row of a Table, with its place in the bytes of the reply. */
export interface Entry extends Item, Span {
  readonly source: Buffer
}

export const bytesOf = ({ source, start, end }: Entry): Buffer => source.subarray(start, end)

/** The bytes of some entries. Neighbours that are only `gap` bytes apart come as one slice, with what lies between them. */
export function runsOf(entries: readonly Entry[], gap: number): Buffer[] {
  const runs: Buffer[] = []
  let start: number | undefined
  for (const [at, entry] of entries.entries()) {
    const next = entries[at + 1]
    start ??= entry.start
    if (next?.source === entry.source && next.start === entry.end + gap) continue
    runs.push(entry.source.subarray(start, entry.end))
    start = undefined
  }
  return runs
}

/** A list or a Table. An entry that has no name cannot be judged, and is left out. */
export interface List {
  readonly entries: readonly Entry[]
  readonly version: number
  /** The `continue` token, or empty on the last page. */
  readonly cursor: string
  /** The same list with other entries and another cursor, and without `remainingItemCount`. */
  rebuild(entries: readonly Entry[], cursor: string): Buffer
}

export interface Format {
  /** The object in the reply to a get, which may be a Table of one row. */
  itemOf(object: Buffer): Item | undefined
  listOf(body: Buffer): List
  /** The reply to a get or a list, as it would have been with `includeObject=None`. */
  withoutRowObjects(body: Buffer): Buffer
  encodeStatus(status: Status, isIndented?: boolean): Buffer
}

export interface WatchEvent {
  readonly type: string
  readonly object: Buffer
}

/** A format in which a cluster can stream a watch. Use a new one for each watch. */
export interface WatchCodec {
  /** The events that a further chunk of the stream completes. */
  decode(chunk: Buffer): WatchEvent[]
  encode(event: WatchEvent): Buffer
  /** Gives a list's entry as an event would carry it. */
  objectOf(entry: Entry, list: List): Buffer
  /** The version of a bookmark. */
  versionOf(object: Buffer): number
  withVersion(object: Buffer, version: number): Buffer
  /** An object of the same kind that holds nothing but this metadata. */
  outlineOf(object: Buffer, metadata: Outline): Buffer
  /** A bookmark for a watch of objects like this one. Undefined for Tables, whose readers never resume. */
  bookmarkLike(object: Buffer, version: number): Buffer | undefined
}

export interface Outline {
  readonly name?: string
  readonly namespace?: string
  readonly uid?: string
  readonly resourceVersion: string
}

/** For metadata that is already decoded. Undefined if it has no name. */
export function itemOfMetadata({ managedFields: _, ...metadata }: JsonObject): Item | undefined {
  const { name, namespace = '', uid = '', resourceVersion } = metadata
  if (typeof name !== 'string' || name === '' || typeof namespace !== 'string') return undefined
  const key = keyOf(namespace, name)
  return { name, namespace, key, uid: String(uid), version: Number(resourceVersion) || 0, metadata: () => metadata }
}

/** An object that is known by little more than its name, as it is gone or not made yet. */
export function itemNamed(namespace: string, name: string, uid = '', metadata: JsonObject = {}): Item {
  return {
    name,
    namespace,
    key: keyOf(namespace, name),
    uid,
    version: 0,
    metadata: () => ({ ...metadata, name, namespace }),
  }
}
