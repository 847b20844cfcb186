// The events of a watch in JSON, whose objects may be Tables of one row.
import type { JsonObject } from '../../../model/json.js'
import { JsonSplitter } from '../../../server/http/json-splitter.js'
import { unfilterable } from '../status.js'
import {
  bytesOf,
  type Entry,
  type List,
  MAX_EVENT_BYTES,
  type Outline,
  type WatchCodec,
  type WatchEvent,
} from './format.js'
import { isTable, JsonList } from './json.js'
import { isObjectAt, membersOf, parseSpan, spliced } from './json-scanner.js'

const MAX_EVENT_DEPTH = 1000
const EVENT_END = Buffer.from('}\n')

/** The object with a member's value replaced, or the member added. `value` is JSON text. */
function withMember(object: Buffer, key: string, value: string): Buffer {
  const members = membersOf(object)
  const span = members.get(key)
  if (span) return spliced(object, [[span, value]])
  const start = object.indexOf('{') + 1
  return spliced(object, [[{ start, end: start }, `"${key}":${value}${members.size > 0 ? ',' : ''}`]])
}

function memberOf(object: Buffer, key: string): Buffer | undefined {
  const span = membersOf(object).get(key)
  return span && object.subarray(span.start, span.end)
}

function typeOf(object: Buffer): { kind?: string; apiVersion?: string; isTable: boolean } {
  const members = membersOf(object)
  const [kind, apiVersion] = ['kind', 'apiVersion'].map((key) => parseSpan<string>(object, members.get(key)))
  return { kind, apiVersion, isTable: isTable(object, members) }
}

export class JsonWatchCodec implements WatchCodec {
  private readonly splitter = new JsonSplitter(MAX_EVENT_BYTES, MAX_EVENT_DEPTH)
  /** A cluster sends a Table's columns with the first event alone. If that one is hidden, the next must carry them. */
  private unsentColumns: string | undefined
  private hasDecoded = false
  private hasEncoded = false

  decode(chunk: Buffer): WatchEvent[] {
    return [...this.splitter.push(chunk)].map((line) => {
      const members = membersOf(line)
      if (parseSpan(line, members.get('kind')) === 'Status') return { type: 'ERROR', object: line }
      const span = members.get('object')
      if (!span || !isObjectAt(line, span.start)) throw unfilterable('an event has no object')
      const object = line.subarray(span.start, span.end)
      if (!this.hasDecoded && !this.hasEncoded && typeOf(object).isTable)
        this.unsentColumns = memberOf(object, 'columnDefinitions')?.toString()
      this.hasDecoded = true
      return { type: String(parseSpan(line, members.get('type'))), object }
    })
  }

  encode({ type, object }: WatchEvent): Buffer {
    let whole = object.subarray(0, object.lastIndexOf('}') + 1)
    if (type !== 'ERROR' && this.unsentColumns) whole = withMember(whole, 'columnDefinitions', this.unsentColumns)
    ;[this.unsentColumns, this.hasEncoded] = [undefined, true]
    return Buffer.concat([Buffer.from(`{"type":"${type}","object":`), whole, EVENT_END])
  }

  objectOf(entry: Entry, list: List): Buffer {
    if (!(list instanceof JsonList)) throw unfilterable('a watch and its list came in different formats')
    if (list.isTable) return list.rebuildWith([entry], { resourceVersion: String(entry.version) })
    // The items of built-in kinds do not say what they are.
    const bytes = bytesOf(entry)
    if (membersOf(bytes).has('kind')) return bytes
    const [kind = '', apiVersion = ''] = ['kind', 'apiVersion'].map((key) =>
      parseSpan<string>(list.json, list.members.get(key)),
    )
    const type = JSON.stringify({ kind: kind.replace(/List$/, ''), apiVersion })
    return Buffer.concat([Buffer.from(`${type.slice(0, -1)},`), bytes.subarray(1)])
  }

  versionOf(object: Buffer): number {
    return Number(parseSpan<JsonObject>(object, membersOf(object).get('metadata'))?.resourceVersion) || 0
  }

  withVersion(object: Buffer, version: number): Buffer {
    const metadata = withMember(memberOf(object, 'metadata') ?? Buffer.from('{}'), 'resourceVersion', `"${version}"`)
    return withMember(object, 'metadata', metadata.toString())
  }

  outlineOf(object: Buffer, metadata: Outline): Buffer {
    const { kind, apiVersion, isTable } = typeOf(object)
    if (!isTable) return Buffer.from(JSON.stringify({ kind, apiVersion, metadata }))
    const { rows, ...table } = JSON.parse(object.toString())
    const [{ cells, object: inner }] = rows as { cells: unknown[]; object: JsonObject }[]
    const row = {
      cells: cells.map((cell) => (cell === metadata.name ? cell : null)),
      object: { kind: inner.kind, apiVersion: inner.apiVersion, metadata },
    }
    const { resourceVersion } = metadata
    return Buffer.from(JSON.stringify({ ...table, metadata: { resourceVersion }, rows: [row] }))
  }

  bookmarkLike(object: Buffer, version: number): Buffer | undefined {
    return typeOf(object).isTable ? undefined : this.outlineOf(object, { resourceVersion: String(version) })
  }
}
