// What the proxy needs to know of each form in which a cluster answers. Objects are passed on as the bytes that the
// cluster sent, so nothing is lost or reordered: only their metadata is decoded.
import type { JsonObject } from '../../../model/json.js'
import type { Status } from '../status.js'

export const MAX_EVENT_BYTES = 32 * 1024 * 1024

/** An object of the cluster, as far as the proxy knows it. */
export interface Item {
  readonly name: string
  /** Empty for an object that is in no namespace. */
  readonly namespace: string
  readonly uid: string
  /** Its resourceVersion, or 0 if it has none. */
  readonly version: number
  /** All of its metadata but `managedFields`. It is decoded at each call, as few rules read it. */
  readonly metadata: () => JsonObject
}

/** An item of a list, or a row of a Table. */
export interface Entry extends Item {
  readonly bytes: Buffer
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
  return { name, namespace, uid: String(uid), version: Number(resourceVersion) || 0, metadata: () => metadata }
}
