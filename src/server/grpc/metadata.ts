// Builds the headers and trailers of a gRPC response, including its status. It escapes unsafe characters, and keeps the
// total size within what clients accept.

import type { IncomingHttpHeaders } from 'node:http2'
import type { GrpcStatus } from '../transport/handler.js'

export type HeaderFields = Record<string, string>

/** What HTTP/2 adds to each field when it measures a header list. */
const FIELD_OVERHEAD_BYTES = 32
/** Clients reject more than 8 KiB. The remaining 1 KiB is for the fixed fields and for what proxies add. */
const MAX_METADATA_BYTES = 7 * 1024
const MAX_CUSTOM_BYTES = 4 * 1024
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

/** A cache of valid names. They come from our own code, not from callers, so it stays small. */
const normalizedNames = new Map<string, string>()

function normalizeName(name: string): string | undefined {
  const cached = normalizedNames.get(name)
  if (cached !== undefined) return cached
  const key = name.toLowerCase()
  if (!FIELD_NAME.test(key) || RESERVED_NAME.test(key)) return undefined
  normalizedNames.set(name, key === name ? name : key)
  return key
}

/**
 * The headers and trailers that are set on a call. They share one size budget, because they may be sent in one frame. A
 * field that has an invalid name or does not fit is dropped.
 */
export class CustomMetadata {
  headers: HeaderFields | undefined = undefined
  readonly trailers: HeaderFields = {}
  bytes = 0

  set(section: 'headers' | 'trailers', name: string, value: string): void {
    const key = normalizeName(name)
    if (key === undefined || value.length > MAX_CUSTOM_BYTES) return
    if (section === 'headers') this.headers ??= {}
    const fields = (section === 'headers' && this.headers) || this.trailers
    const text = PLAIN_VALUE.test(value) ? value : value.replace(UNSAFE_IN_VALUE, percentEncode)
    const added = Object.hasOwn(fields, key)
      ? text.length - fields[key].length
      : key.length + text.length + FIELD_OVERHEAD_BYTES
    if (this.bytes + added > MAX_CUSTOM_BYTES) return
    fields[key] = text
    this.bytes += added
  }
}

/**
 * Encodes a failure's status in the space that `customBytes` of other metadata leave. A long message is truncated. The
 * details are sent only if they fit beside the whole message: they repeat it, and some clients reject details that
 * disagree with it.
 */
export function toStatusFields(status: GrpcStatus, customBytes: number): HeaderFields {
  const availableBytes = MAX_METADATA_BYTES - customBytes
  const message = encodeMessage(status.message.slice(0, availableBytes + 1))
  const fields: HeaderFields = { 'grpc-status': String(status.code) }
  if (message !== '')
    fields['grpc-message'] = message.length > availableBytes ? truncate(message, availableBytes) : message
  const { details } = status
  if (details?.length && message.length + Math.ceil((details.length * 4) / 3) <= availableBytes) {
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

function truncate(encoded: string, maxBytes: number): string {
  let end = maxBytes - ELLIPSIS.length
  while (!startsCharacter(encoded, end)) end--
  return encoded.slice(0, end) + ELLIPSIS
}

function startsCharacter(encoded: string, index: number): boolean {
  const insideEscape = encoded[index - 1] === '%' || encoded[index - 2] === '%'
  const continuationByte = encoded[index] === '%' && '89AB'.includes(encoded[index + 1])
  return !insideEscape && !continuationByte
}
