// Implements `Format` for objects, lists and Tables in JSON.

import type { JsonObject } from '../../../model/json.js'
import { objectKey } from '../rules/inputs.js'
import { unfilterableError } from '../status.js'
import { contiguousSlices, type Format, type ListEntry, type ObjectList, type Span } from './format.js'
import {
  isArrayAt,
  memberSpans,
  parseSpan,
  replaceSpans,
  scanElements,
  scanMembers,
  scanSelectedMembers,
  skipSpace,
  skipValue,
  stringAt,
} from './json-scanner.js'

const [OPEN, COMMA, CLOSE] = ['[', ',', ']'].map((text) => Buffer.from(text))
const IDENTITY_KEYS = ['name', 'namespace', 'uid', 'resourceVersion']
const [METADATA, OBJECT] = [['metadata'], ['object']]

/** The object, or Table row, that begins at `start`. Its `name` is empty if it has none. */
class JsonEntry implements ListEntry {
  name = ''
  namespace = ''
  uid = ''
  version = 0
  readonly key: string
  readonly end: number
  private metadataStart = 0

  constructor(
    readonly source: Buffer,
    readonly start: number,
    isRow: boolean,
  ) {
    this.end = isRow
      ? scanSelectedMembers(source, start, OBJECT, (_, offset) => this.scanObject(offset))
      : this.scanObject(start)
    this.key = objectKey(this.namespace, this.name)
  }

  metadata(): JsonObject {
    const { source, metadataStart: start } = this
    const { managedFields: _, ...rest } = parseSpan<JsonObject>(source, { start, end: skipValue(source, start) }) ?? {}
    return rest
  }

  private scanObject(start: number): number {
    return scanSelectedMembers(this.source, start, METADATA, (_, metadataStart) => {
      this.metadataStart = metadataStart
      return scanSelectedMembers(this.source, metadataStart, IDENTITY_KEYS, (index, offset) =>
        this.readText(index, offset),
      )
    })
  }

  private readText(index: number, start: number): number {
    const end = skipValue(this.source, start)
    const text = stringAt(this.source, start, end) ?? ''
    if (index === 0) this.name = text
    else if (index === 1) this.namespace = text
    else if (index === 2) this.uid = text
    else this.version = Number(text) || 0
    return end
  }
}

export function isTable(json: Buffer, members: ReadonlyMap<string, Span>): boolean {
  const [kind, apiVersion] = ['kind', 'apiVersion'].map((key) => parseSpan(json, members.get(key)))
  return kind === 'Table' && String(apiVersion).startsWith('meta.k8s.io/')
}

/** A list or Table in JSON. It is scanned once, and is rebuilt from slices of the original bytes. */
export class JsonList implements ObjectList {
  readonly entries: ListEntry[] = []
  readonly version: number
  readonly continueToken: string
  readonly isTable: boolean
  /** The top-level members, such as `kind`. */
  readonly members = new Map<string, Span>()
  /** The length of the array, including nameless elements, which are not in `entries`. */
  private elementCount = 0
  private readonly array: Span
  private readonly metadata: JsonObject

  constructor(readonly json: Buffer) {
    scanMembers(json, skipSpace(json, 0), (key, start) => {
      const holdsEntries = (key === 'items' || key === 'rows') && isArrayAt(json, start)
      const end = holdsEntries ? this.scanEntries(start, key) : skipValue(json, start)
      this.members.set(key, { start, end })
      return end
    })
    this.isTable = isTable(json, this.members)
    const array = this.members.get(this.isTable ? 'rows' : 'items')
    if (!array || this.members.has(this.isTable ? 'items' : 'rows'))
      throw unfilterableError('it is not a list or a Table')
    this.array = array
    this.metadata = parseSpan(json, this.members.get('metadata')) ?? {}
    this.version = Number(this.metadata.resourceVersion) || 0
    this.continueToken = String(this.metadata.continue ?? '')
  }

  rebuild(entries: readonly ListEntry[], continueToken: string): Buffer {
    if (entries.length === this.elementCount && !this.continueToken) return this.json
    const { remainingItemCount: _, ...metadata } = this.metadata
    // A list of custom resources has the key `continue` even on its last page.
    const lastPageToken = this.isCustomResource && 'continue' in metadata ? '' : undefined
    return this.rebuildWith(entries, { ...metadata, continue: continueToken || lastPageToken })
  }

  rebuildWith(entries: readonly ListEntry[], metadata: object): Buffer {
    const elements = contiguousSlices(entries, COMMA.length).flatMap((run, index) => (index === 0 ? run : [COMMA, run]))
    const span = this.members.get('metadata')
    // A cluster writes this one kind of list as null when it is empty.
    const isNull =
      entries.length === 0 && parseSpan(this.json, this.members.get('kind')) === 'PartialObjectMetadataList'
    const array = [this.array, isNull ? 'null' : [OPEN, ...elements, CLOSE]] as const
    return replaceSpans(this.json, span ? [array, [span, JSON.stringify(metadata)]] : [array])
  }

  /**
   * A cluster writes the keys of a custom resource in alphabetical order, whereas a built-in kind starts with `kind`.
   */
  private get isCustomResource(): boolean {
    return this.members.keys().next().value === 'apiVersion'
  }

  private scanEntries(start: number, key: string): number {
    return scanElements(this.json, start, (offset) => {
      const entry = new JsonEntry(this.json, offset, key === 'rows')
      if (entry.name) this.entries.push(entry)
      this.elementCount++
      return entry.end
    })
  }
}

export const JSON_FORMAT: Format = {
  parseItem(object) {
    const entry = new JsonEntry(object, skipSpace(object, 0), false)
    // A Table's own metadata has no name.
    if (entry.name) return entry
    const entries = isTable(object, memberSpans(object)) ? new JsonList(object).entries : []
    return entries.length === 1 ? entries[0] : undefined
  },

  parseList: (body) => new JsonList(body),

  withoutRowObjects(body) {
    const members = memberSpans(body)
    const rows = members.get('rows')
    if (!rows || !isTable(body, members) || !isArrayAt(body, rows.start)) return body
    const changes: [Span, string][] = []
    scanElements(body, rows.start, (offset) => {
      const object = memberSpans(body, offset).get('object')
      if (object) changes.push([object, 'null'])
      return skipValue(body, offset)
    })
    return replaceSpans(body, changes)
  },

  encodeStatus(status, isIndented) {
    // A cluster indents its JSON for browsers and curl, and only then leaves out the last newline.
    const text = isIndented ? JSON.stringify(status, undefined, 2) : `${JSON.stringify(status)}\n`
    return Buffer.from(
      text.replace(/[<>&\u2028\u2029]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`),
    )
  },
}
