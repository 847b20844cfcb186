// Chooses the `Format` of a reply by its content type, and the format of an error by the request's Accept header.
//
// To add a format, implement `Format` and `WatchCodec` (format.ts), and add them to `FORMATS` and `createWatchCodec`.
// For CBOR, also stop `headersForParsedReply` (request/headers.ts) from removing it from the Accept header. Request
// bodies are parsed separately, in request/body.ts.

import type { OutgoingHttpHeaders } from 'node:http'
import { type Reply, type Status, unfilterableError } from '../status.js'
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

export const parseMediaType = (contentType: unknown): string => String(contentType).split(';')[0].trim().toLowerCase()

export function detectFormat(headers: OutgoingHttpHeaders): Format {
  const format = FORMATS.get(parseMediaType(headers['content-type']))
  if (!format) throw unfilterableError('it is not JSON, YAML or protobuf')
  return format
}

export function createWatchCodec(format: Format): WatchCodec {
  if (format === YAML_FORMAT) throw unfilterableError('it is a watch in YAML')
  return format === JSON_FORMAT ? new JsonWatchCodec() : new ProtobufWatchCodec()
}

/**
 * Encodes an error as a cluster would for a request with this Accept header.
 *
 * An Accept entry that asks for a Table or for metadata does not apply to an error. If no other entry applies, a
 * cluster falls back to indented JSON.
 */
export function errorReply(status: Status, accept: string | undefined, isIndented: boolean): Reply {
  const acceptable = (accept || '*/*')
    .split(',')
    .filter((entry) => !/;\s*as\s*=/.test(entry))
    .map(parseMediaType)
  const chosen = acceptable.find((type) => FORMATS.has(type) || type.endsWith('/*'))
  const headers = { 'content-type': chosen && FORMATS.has(chosen) ? chosen : 'application/json' }
  return { status: status.code, headers, body: detectFormat(headers).encodeStatus(status, isIndented || !chosen) }
}
