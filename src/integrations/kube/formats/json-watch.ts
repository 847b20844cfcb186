// Implements `WatchCodec` for JSON, in which an event's object may also be a Table of one row.

import type { JsonObject } from '../../../model/json.js'
import { JsonSplitter } from '../../../server/http/json-splitter.js'
import { unfilterableError } from '../status.js'
import {
  entryBytes,
  type ListEntry,
  MAX_EVENT_BYTES,
  type ObjectList,
  type StubMetadata,
  type WatchCodec,
  type WatchEvent,
} from './format.js'
import { isTable, JsonList } from './json.js'
import { isObjectAt, memberSpans, parseSpan, replaceSpans } from './json-scanner.js'

const MAX_EVENT_DEPTH = 1000
const EVENT_END = Buffer.from('}\n')

/** Returns the object with a member replaced or added. `value` is JSON text. */
function withMember(object: Buffer, key: string, value: string): Buffer {
  const members = memberSpans(object)
  const span = members.get(key)
  if (span) return replaceSpans(object, [[span, value]])
  const start = object.indexOf('{') + 1
  return replaceSpans(object, [[{ start, end: start }, `"${key}":${value}${members.size > 0 ? ',' : ''}`]])
}

function memberBytes(object: Buffer, key: string): Buffer | undefined {
  const span = memberSpans(object).get(key)
  return span && object.subarray(span.start, span.end)
}

function readTypeMeta(object: Buffer): { kind?: string; apiVersion?: string; isTable: boolean } {
  const members = memberSpans(object)
  const [kind, apiVersion] = ['kind', 'apiVersion'].map((key) => parseSpan<string>(object, members.get(key)))
  return { kind, apiVersion, isTable: isTable(object, members) }
}

/** Splits a JSON stream into events, and writes each event as one line. A bare `Status` becomes an `ERROR` event. */
export class JsonWatchCodec implements WatchCodec {
  private readonly splitter = new JsonSplitter(MAX_EVENT_BYTES, MAX_EVENT_DEPTH)
  /**
   * A cluster sends a Table's columns only with the first event. If that event is hidden, the next one must carry them.
   */
  private unsentColumns: string | undefined
  private hasDecoded = false
  private hasEncoded = false

  decode(chunk: Buffer): WatchEvent[] {
    return [...this.splitter.push(chunk)].map((line) => {
      const members = memberSpans(line)
      if (parseSpan(line, members.get('kind')) === 'Status') return { type: 'ERROR', object: line }
      const span = members.get('object')
      if (!span || !isObjectAt(line, span.start)) throw unfilterableError('an event has no object')
      const object = line.subarray(span.start, span.end)
      if (!this.hasDecoded && !this.hasEncoded && readTypeMeta(object).isTable)
        this.unsentColumns = memberBytes(object, 'columnDefinitions')?.toString()
      this.hasDecoded = true
      return { type: String(parseSpan(line, members.get('type'))), object }
    })
  }

  encode({ type, object }: WatchEvent): Buffer {
    let trimmed = object.subarray(0, object.lastIndexOf('}') + 1)
    if (type !== 'ERROR' && this.unsentColumns) trimmed = withMember(trimmed, 'columnDefinitions', this.unsentColumns)
    ;[this.unsentColumns, this.hasEncoded] = [undefined, true]
    return Buffer.concat([Buffer.from(`{"type":"${type}","object":`), trimmed, EVENT_END])
  }

  toEventObject(entry: ListEntry, list: ObjectList): Buffer {
    if (!(list instanceof JsonList)) throw unfilterableError('a watch and its list came in different formats')
    if (list.isTable) return list.rebuildWith([entry], { resourceVersion: String(entry.version) })
    // In a list of a built-in kind, the items have no `kind` or `apiVersion`, but an event's object needs both.
    const bytes = entryBytes(entry)
    if (memberSpans(bytes).has('kind')) return bytes
    const [kind = '', apiVersion = ''] = ['kind', 'apiVersion'].map((key) =>
      parseSpan<string>(list.json, list.members.get(key)),
    )
    const type = JSON.stringify({ kind: kind.replace(/List$/, ''), apiVersion })
    return Buffer.concat([Buffer.from(`${type.slice(0, -1)},`), bytes.subarray(1)])
  }

  readVersion(object: Buffer): number {
    return Number(parseSpan<JsonObject>(object, memberSpans(object).get('metadata'))?.resourceVersion) || 0
  }

  withVersion(object: Buffer, version: number): Buffer {
    const metadata = withMember(memberBytes(object, 'metadata') ?? Buffer.from('{}'), 'resourceVersion', `"${version}"`)
    return withMember(object, 'metadata', metadata.toString())
  }

  toStub(object: Buffer, metadata: StubMetadata): Buffer {
    const { kind, apiVersion, isTable } = readTypeMeta(object)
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

  toBookmark(object: Buffer, version: number): Buffer | undefined {
    return readTypeMeta(object).isTable ? undefined : this.toStub(object, { resourceVersion: String(version) })
  }
}
