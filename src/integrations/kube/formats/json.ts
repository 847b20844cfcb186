// Objects, lists and Tables in JSON.
import type { JsonObject } from '../../../model/json.js'
import { unfilterable } from '../status.js'
import type { Entry, Format, Item, List } from './format.js'
import {
  isArrayAt,
  isObjectAt,
  membersOf,
  parseSpan,
  type Span,
  scanElements,
  scanMembers,
  skipSpace,
  skipValue,
  spliced,
} from './json-bytes.js'

const [OPEN, COMMA, CLOSE] = ['[', ',', ']'].map((text) => Buffer.from(text))
const IDENTIFYING = new Set(['name', 'namespace', 'uid', 'resourceVersion'])

/** What has been read of a value, and where the value ends. */
interface Scanned {
  readonly item?: Item
  readonly end: number
}

function scanMetadata(json: Buffer, start: number): Scanned {
  const values: Record<string, unknown> = {}
  const end = scanMembers(json, start, (key, at) => {
    if (!IDENTIFYING.has(key)) return undefined
    const span = { start: at, end: skipValue(json, at) }
    values[key] = parseSpan(json, span)
    return span.end
  })
  const { name, namespace = '', uid = '', resourceVersion } = values
  if (typeof name !== 'string' || name === '' || typeof namespace !== 'string') return { end }
  function metadata(): JsonObject {
    const { managedFields: _, ...rest } = parseSpan<JsonObject>(json, { start, end }) ?? {}
    return rest
  }
  return { item: { name, namespace, uid: String(uid), version: Number(resourceVersion) || 0, metadata }, end }
}

/** Follows a path of keys that ends at an object's metadata. */
function scanItem(json: Buffer, start: number, [next, ...rest]: readonly string[]): Scanned {
  if (!isObjectAt(json, start)) return { end: skipValue(json, start) }
  if (next === undefined) return scanMetadata(json, start)
  let found: Scanned | undefined
  const end = scanMembers(json, start, (key, at) => {
    if (key !== next) return undefined
    found = scanItem(json, at, rest)
    return found.end
  })
  return { item: found?.item, end }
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
    const { remainingItemCount: _, ...metadata } = this.metadata
    // Lists of custom resources have the key even on their last page.
    const last = this.isCustom && 'continue' in metadata ? '' : undefined
    return this.rebuildWith(entries, { ...metadata, continue: cursor || last })
  }

  rebuildWith(entries: readonly Entry[], metadata: object): Buffer {
    const elements = entries.flatMap(({ bytes }, index) => (index === 0 ? [bytes] : [COMMA, bytes]))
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
    const path = key === 'rows' ? ['object', 'metadata'] : ['metadata']
    return scanElements(this.json, start, (at) => {
      const { item, end } = scanItem(this.json, at, path)
      if (item) this.entries.push({ ...item, bytes: this.json.subarray(at, end) })
      return end
    })
  }
}

export const JSON_FORMAT: Format = {
  itemOf(object) {
    const members = membersOf(object)
    const metadata = members.get('metadata')
    if (!isTable(object, members)) return metadata && scanItem(object, metadata.start, []).item
    const { entries } = new JsonList(object)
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
    return Buffer.from(text.replace(/[<>&]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`))
  },
}
