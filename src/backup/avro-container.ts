// Avro's object container file: a header, then compressed blocks that each end with the header's sync marker.
import { crc32, inflateRawSync } from 'node:zlib'
import avro from 'avsc'
import { compress, uncompress } from 'snappyjs'
import { quote } from '../model/errors.js'
import type { ByteSource } from './byte-reader.js'

export const MAGIC = Buffer.from('Obj\x01', 'latin1')
export const SYNC_BYTES = 16
export const SCHEMA_KEY = 'avro.schema'
export const CODEC_KEY = 'avro.codec'

const MOST_HEADER_BYTES = 1024 * 1024
/** Before and after decompression. */
const MOST_BLOCK_BYTES = 64 * 1024 * 1024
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
  ['deflate', (stored) => inflateRawSync(stored, { maxOutputLength: MOST_BLOCK_BYTES })],
  [
    'snappy',
    (stored) => {
      const data = uncompress(stored.subarray(0, -CHECKSUM_BYTES), MOST_BLOCK_BYTES)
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

/** Compresses with Snappy, as zed does. */
export function encodeBlock({ count, data }: Block, sync: Buffer): Buffer {
  const compressed = compress(data)
  const checksum = Buffer.alloc(CHECKSUM_BYTES)
  checksum.writeUInt32BE(crc32(data))
  const length = LONG.toBuffer(compressed.length + CHECKSUM_BYTES)
  return Buffer.concat([LONG.toBuffer(count), length, compressed, checksum, sync])
}

/** Reads what follows the magic bytes. */
export async function readHeader(source: ByteSource): Promise<Header> {
  const metadata = new Map<string, string>()
  const text = async (): Promise<string> => (await source.sized(MOST_HEADER_BYTES - source.position)).toString()
  for (let count = await source.long(); count !== 0; count = await source.long()) {
    // A negative count is followed by the size of its entries.
    if (count < 0) await source.long()
    for (let left = Math.abs(count); left > 0; left--) metadata.set(await text(), await text())
  }
  return { metadata, sync: await source.take(SYNC_BYTES) }
}

export async function readBlock(source: ByteSource, sync: Buffer, decompress: Decompress): Promise<Block> {
  const count = await source.long()
  if (count < 0) throw new Error(`it claims ${count} records`)
  const stored = await source.sized(MOST_BLOCK_BYTES)
  if (!(await source.take(SYNC_BYTES)).equals(sync)) throw new Error('it does not end with the sync marker')
  return { count, data: stored.length === 0 ? stored : decompress(stored) }
}
