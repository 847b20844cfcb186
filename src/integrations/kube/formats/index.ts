// Chooses the format of a reply by its content type.
import type { OutgoingHttpHeaders } from 'node:http'
import { type Reply, type Status, unfilterable } from '../status.js'
import type { Format, WatchCodec } from './format.js'
import { JSON_FORMAT } from './json.js'
import { JsonWatchCodec } from './json-watch.js'
import { PROTOBUF_FORMAT, ProtobufWatchCodec } from './protobuf.js'
import { PROTOBUF } from './protobuf-wire.js'
import { YAML_FORMAT } from './yaml.js'

const FORMATS = new Map([
  ['application/json', JSON_FORMAT],
  ['application/yaml', YAML_FORMAT],
  [PROTOBUF, PROTOBUF_FORMAT],
])

export const mediaTypeOf = (contentType: unknown): string => String(contentType).split(';')[0].trim().toLowerCase()

export function formatOf(headers: OutgoingHttpHeaders): Format {
  const format = FORMATS.get(mediaTypeOf(headers['content-type']))
  if (!format) throw unfilterable('it is not JSON, YAML or protobuf')
  return format
}

export function watchCodecFor(format: Format): WatchCodec {
  if (format === YAML_FORMAT) throw unfilterable('it is a watch in YAML')
  return format === JSON_FORMAT ? new JsonWatchCodec() : new ProtobufWatchCodec()
}

/**
 * An error as a cluster would send it to a request with this Accept header. An entry that asks for a Table or for metadata
 * does not fit an error, and if no other does, a cluster falls back on indented JSON.
 */
export function errorReply(status: Status, accept: string | undefined, isIndented: boolean): Reply {
  const fitting = (accept || '*/*')
    .split(',')
    .filter((entry) => !/;\s*as\s*=/.test(entry))
    .map(mediaTypeOf)
  const chosen = fitting.find((type) => FORMATS.has(type) || type.endsWith('/*'))
  const headers = { 'content-type': chosen && FORMATS.has(chosen) ? chosen : 'application/json' }
  return { status: status.code, headers, body: formatOf(headers).encodeStatus(status, isIndented || !chosen) }
}
