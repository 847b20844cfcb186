// Chooses the format of a reply by its content type.
import type { OutgoingHttpHeaders } from 'node:http'
import { unfilterable } from '../status.js'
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

/** The first of the formats in an Accept header that the proxy can read. */
export const acceptedTypeOf = (accept = ''): string =>
  accept
    .split(',')
    .map(mediaTypeOf)
    .find((type) => FORMATS.has(type)) ?? 'application/json'
