// Encodes and decodes Avro's object container format, which backups use. A file is a header followed by compressed
// blocks, each of which ends with the header's sync marker. `records.ts` defines what the blocks hold.

import { crc32, inflateRawSync } from 'node:zlib'
import avro from 'avsc'
import { compress, uncompress } from 'snappyjs'
import { quote } from '../model/errors.js'
import type { ByteReader } from './byte-reader.js'

export const MAGIC = Buffer.from('Obj\x01', 'latin1')
export const SYNC_BYTES = 16
export const SCHEMA_KEY = 'avro.schema'
export const CODEC_KEY = 'avro.codec'

const MAX_HEADER_BYTES = 1024 * 1024
/** This applies both before and after decompression. */
const MAX_BLOCK_BYTES = 64 * 1024 * 1024
const CHECKSUM_BYTES = 4

const LONG = avro.Type.forSchema('long')
const METADATA = avro.Type.forSchema({ type: 'map', values: 'string' })

export interface Header {
  readonly metadata: ReadonlyMap<string, string>
  readonly sync: Buffer
}

export interface Block {
  readonly count: number
  readonly data: Buffer
}

type Decompress = (stored: Buffer) => Buffer

const CODECS = new Map<string, Decompress>([
  ['null', (stored) => stored],
  ['deflate', (stored) => inflateRawSync(stored, { maxOutputLength: MAX_BLOCK_BYTES })],
  [
    'snappy',
    (stored) => {
      const data = uncompress(stored.subarray(0, -CHECKSUM_BYTES), MAX_BLOCK_BYTES)
      if (crc32(data) !== stored.readUInt32BE(stored.length - CHECKSUM_BYTES)) throw new Error('its checksum is wrong')
      return data
    },
  ],
])

export function decompressorFor({ metadata }: Header): Decompress {
  const name = metadata.get(CODEC_KEY) || 'null'
  const decompress = CODECS.get(name)
  if (!decompress) throw new Error(`its codec is ${quote(name)}, and only null, deflate and snappy can be read`)
  return decompress
}

export function encodeHeader({ metadata, sync }: Header): Buffer {
  return Buffer.concat([MAGIC, METADATA.toBuffer(Object.fromEntries(metadata)), sync])
}

/** Encodes a block, compressed with Snappy as zed's are. */
export function encodeBlock({ count, data }: Block, sync: Buffer): Buffer {
  const compressed = compress(data)
  const checksum = Buffer.alloc(CHECKSUM_BYTES)
  checksum.writeUInt32BE(crc32(data))
  const length = LONG.toBuffer(compressed.length + CHECKSUM_BYTES)
  return Buffer.concat([LONG.toBuffer(count), length, compressed, checksum, sync])
}

/** Reads the header. The caller must already have read the magic bytes. */
export async function readHeader(reader: ByteReader): Promise<Header> {
  const metadata = new Map<string, string>()
  const readString = async (): Promise<string> =>
    (await reader.readSizedBytes(MAX_HEADER_BYTES - reader.position)).toString()
  for (let count = await reader.readLong(); count !== 0; count = await reader.readLong()) {
    // In Avro, a negative count is followed by the size of the entries in bytes, which is not needed here.
    if (count < 0) await reader.readLong()
    for (let remaining = Math.abs(count); remaining > 0; remaining--)
      metadata.set(await readString(), await readString())
  }
  return { metadata, sync: await reader.readBytes(SYNC_BYTES) }
}

export async function readBlock(reader: ByteReader, sync: Buffer, decompress: Decompress): Promise<Block> {
  const count = await reader.readLong()
  if (count < 0) throw new Error(`it claims ${count} records`)
  const stored = await reader.readSizedBytes(MAX_BLOCK_BYTES)
  if (!(await reader.readBytes(SYNC_BYTES)).equals(sync)) throw new Error('it does not end with the sync marker')
  return { count, data: stored.length === 0 ? stored : decompress(stored) }
}
