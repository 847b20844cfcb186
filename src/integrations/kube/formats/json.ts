// Objects, lists and Tables in JSON.
import type { JsonObject } from '../../../model/json.js'
import { keyOf } from '../rules/inputs.js'
import { unfilterable } from '../status.js'
import { type Entry, type Format, type List, runsOf, type Span } from './format.js'
import {
  isArrayAt,
  membersOf,
  parseSpan,
  scanChosen,
  scanElements,
  scanMembers,
  skipSpace,
  skipValue,
  spliced,
  stringAt,
} from './json-scanner.js'

const [OPEN, COMMA, CLOSE] = ['[', ',', ']'].map((text) => Buffer.from(text))
const IDENTIFYING = ['name', 'namespace', 'uid', 'resourceVersion']
const [METADATA, OBJECT] = [['metadata'], ['object']]

/** Reads an object, or a Table's row, that begins at `start`. A name that stays empty means that it has none. */
class JsonEntry implements Entry {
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
    this.end = isRow ? scanChosen(source, start, OBJECT, (_, at) => this.scanObject(at)) : this.scanObject(start)
    this.key = keyOf(this.namespace, this.name)
  }

  metadata(): JsonObject {
    const { source, metadataStart: start } = this
    const { managedFields: _, ...rest } = parseSpan<JsonObject>(source, { start, end: skipValue(source, start) }) ?? {}
    return rest
  }

  private scanObject(start: number): number {
    return scanChosen(this.source, start, METADATA, (_, metadataStart) => {
      this.metadataStart = metadataStart
      return scanChosen(this.source, metadataStart, IDENTIFYING, (index, at) => this.readText(index, at))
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

export class JsonList implements List {
  readonly entries: Entry[] = []
  readonly version: number
  readonly cursor: string
  readonly isTable: boolean
  /** The members at the top, such as `kind`. */
  readonly members = new Map<string, Span>()
  /** How many the array has, with those that are no entries. */
  private elements = 0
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
    if (!array || this.members.has(this.isTable ? 'items' : 'rows')) throw unfilterable('it is not a list or a Table')
    this.array = array
    this.metadata = parseSpan(json, this.members.get('metadata')) ?? {}
    this.version = Number(this.metadata.resourceVersion) || 0
    this.cursor = String(this.metadata.continue ?? '')
  }

  rebuild(entries: readonly Entry[], cursor: string): Buffer {
    if (entries.length === this.elements && !this.cursor) return this.json
    const { remainingItemCount: _, ...metadata } = this.metadata
    // Lists of custom resources have the key even on their last page.
    const last = this.isCustom && 'continue' in metadata ? '' : undefined
    return this.rebuildWith(entries, { ...metadata, continue: cursor || last })
  }

  rebuildWith(entries: readonly Entry[], metadata: object): Buffer {
    const elements = runsOf(entries, COMMA.length).flatMap((run, index) => (index === 0 ? run : [COMMA, run]))
    const span = this.members.get('metadata')
    // A cluster writes this one kind of list as null when it is empty.
    const isNull =
      entries.length === 0 && parseSpan(this.json, this.members.get('kind')) === 'PartialObjectMetadataList'
    const array = [this.array, isNull ? 'null' : [OPEN, ...elements, CLOSE]] as const
    return spliced(this.json, span ? [array, [span, JSON.stringify(metadata)]] : [array])
  }

  /** A cluster writes the keys of custom resources in alphabetical order, and those of built-in ones from `kind` on. */
  private get isCustom(): boolean {
    return this.members.keys().next().value === 'apiVersion'
  }

  private scanEntries(start: number, key: string): number {
    return scanElements(this.json, start, (at) => {
      const entry = new JsonEntry(this.json, at, key === 'rows')
      if (entry.name) this.entries.push(entry)
      this.elements++
      return entry.end
    })
  }
}

export const JSON_FORMAT: Format = {
  itemOf(object) {
    const entry = new JsonEntry(object, skipSpace(object, 0), false)
    // A Table's own metadata has no name.
    if (entry.name) return entry
    const entries = isTable(object, membersOf(object)) ? new JsonList(object).entries : []
    return entries.length === 1 ? entries[0] : undefined
  },

  listOf: (body) => new JsonList(body),

  withoutRowObjects(body) {
    const members = membersOf(body)
    const rows = members.get('rows')
    if (!rows || !isTable(body, members) || !isArrayAt(body, rows.start)) return body
    const changes: [Span, string][] = []
    scanElements(body, rows.start, (at) => {
      const object = membersOf(body, at).get('object')
      if (object) changes.push([object, 'null'])
      return skipValue(body, at)
    })
    return spliced(body, changes)
  },

  encodeStatus(status, isIndented) {
    // A cluster indents its JSON for browsers and curl, and only then leaves out the last newline.
    const text = isIndented ? JSON.stringify(status, undefined, 2) : `${JSON.stringify(status)}\n`
    return Buffer.from(
      text.replace(/[<>&\u2028\u2029]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`),
    )
  },
}
