// Decompresses gRPC request messages. Only gzip is supported, and responses are never compressed.

import { promisify } from 'node:util'
import { gunzip } from 'node:zlib'
import { CloveError, quote } from '../../model/errors.js'

export type Encoding = 'identity' | 'gzip'

export const ACCEPTED_ENCODINGS = 'identity,gzip'

const gunzipOffThread = promisify(gunzip)

export function parseEncoding(header: string | undefined): Encoding {
  if (header === undefined || header === 'identity') return 'identity'
  if (header === 'gzip') return 'gzip'
  throw new CloveError('unimplemented', `grpc-encoding ${quote(header)} is not supported; use gzip or identity`)
}

/** Throws as soon as the output exceeds `maxBytes`, so a small message cannot expand to fill memory. */
export async function decompress(payload: Uint8Array, encoding: Encoding, maxBytes: number): Promise<Uint8Array> {
  if (encoding === 'identity') {
    throw new CloveError(
      'invalid_argument',
      'a message is marked as compressed, but grpc-encoding names no compression',
    )
  }
  try {
    return await gunzipOffThread(payload, { maxOutputLength: maxBytes })
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') {
      throw new CloveError(
        'resource_exhausted',
        `a request message is over the limit of ${maxBytes} bytes once unzipped`,
      )
    }
    throw new CloveError('invalid_argument', 'a compressed message is not valid gzip', {}, { cause })
  }
}
