import type { IncomingHttpHeaders } from 'node:http2'
import type { GrpcStatus } from '../transport/handler.js'

export type Fields = Record<string, string>

/** What HTTP/2 adds to each field when it measures a header list. */
const FIELD_OVERHEAD_BYTES = 32
/** Clients refuse more than 8 KiB. The rest is for the fixed fields and for what proxies add. */
const MOST_METADATA_BYTES = 7 * 1024
const MOST_CUSTOM_BYTES = 4 * 1024
const ELLIPSIS = '...'

const FIELD_NAME = /^[0-9a-z_.-]+$/
const RESERVED_NAME =
  /^(grpc-.*|content-(type|length)|connection|host|http2-settings|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/
// HTTP/2 forbids a space at either end of a value.
const UNSAFE_IN_VALUE = /[^ -~]+|^ | $/g
const PLAIN_VALUE = /^[!-~]*$/
const UNSAFE_IN_MESSAGE = /[^ -$&-~]+|^ | $/g

export function headerListBytes(headers: IncomingHttpHeaders): number {
  let bytes = 0
  for (const name in headers) bytes += name.length + String(headers[name]).length + FIELD_OVERHEAD_BYTES
  return bytes
}

/** Names come from our own code, so there are few of them. */
const keys = new Map<string, string>()

function keyFor(name: string): string | undefined {
  const known = keys.get(name)
  if (known !== undefined) return known
  const key = name.toLowerCase()
  if (!FIELD_NAME.test(key) || RESERVED_NAME.test(key)) return undefined
  keys.set(name, key === name ? name : key)
  return key
}

/** The headers and trailers that a handler sets. They share one budget, since they may travel in one frame. */
export class CustomMetadata {
  headers: Fields | undefined = undefined
  readonly trailers: Fields = {}
  bytes = 0

  set(place: 'headers' | 'trailers', name: string, value: string): void {
    const key = keyFor(name)
    if (key === undefined || value.length > MOST_CUSTOM_BYTES) return
    if (place === 'headers') this.headers ??= {}
    const fields = (place === 'headers' && this.headers) || this.trailers
    const text = PLAIN_VALUE.test(value) ? value : value.replace(UNSAFE_IN_VALUE, percentEncode)
    const added = Object.hasOwn(fields, key)
      ? text.length - fields[key].length
      : key.length + text.length + FIELD_OVERHEAD_BYTES
    if (this.bytes + added > MOST_CUSTOM_BYTES) return
    fields[key] = text
    this.bytes += added
  }
}

/**
 * Encodes a failure in the room that `customBytes` of other metadata leave. Details go only with a whole message:
 * they repeat it, and some clients refuse a pair that disagrees.
 */
export function statusFields(status: GrpcStatus, customBytes: number): Fields {
  const room = MOST_METADATA_BYTES - customBytes
  const message = encodeMessage(status.message.slice(0, room + 1))
  const fields: Fields = { 'grpc-status': String(status.code) }
  if (message !== '') fields['grpc-message'] = message.length > room ? truncate(message, room) : message
  const { details } = status
  if (details?.length && message.length + Math.ceil((details.length * 4) / 3) <= room) {
    fields['grpc-status-details-bin'] = Buffer.from(details).toString('base64').replace(/=+$/, '')
  }
  return fields
}

function encodeMessage(message: string): string {
  return message.replace(UNSAFE_IN_MESSAGE, percentEncode)
}

function percentEncode(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&')
}

function truncate(encoded: string, mostBytes: number): string {
  let end = mostBytes - ELLIPSIS.length
  while (!startsCharacter(encoded, end)) end--
  return encoded.slice(0, end) + ELLIPSIS
}

function startsCharacter(encoded: string, index: number): boolean {
  const insideEscape = encoded[index - 1] === '%' || encoded[index - 2] === '%'
  const continuationByte = encoded[index] === '%' && '89AB'.includes(encoded[index + 1])
  return !insideEscape && !continuationByte
}
