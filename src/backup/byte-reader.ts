// Buffered reading of Avro's primitive values from a file.

import type { FileHandle } from 'node:fs/promises'

const CHUNK_BYTES = 256 * 1024
const MAX_LONG_BYTES = 10

/** The file ended before the requested bytes. */
export class EndOfFileError extends Error {}

/** Reads a file sequentially from its start. It tracks its own position, so the same file handle can be read again. */
export class ByteReader {
  /** The offset of the next byte. */
  position = 0
  private buffered = Buffer.alloc(0)

  constructor(private readonly file: FileHandle) {}

  async isAtEnd(): Promise<boolean> {
    return !(await this.fill(1))
  }

  async readBytes(length: number): Promise<Buffer> {
    if (!(await this.fill(length))) throw new EndOfFileError()
    const bytes = this.buffered.subarray(0, length)
    this.buffered = this.buffered.subarray(length)
    this.position += length
    return bytes
  }

  /** Reads an Avro `long`, which is a zigzag varint. */
  async readLong(): Promise<number> {
    let value = 0
    for (let index = 0; index < MAX_LONG_BYTES; index++) {
      const [byte] = await this.readBytes(1)
      value += (byte & 127) * 128 ** index
      if (byte < 128) return value % 2 === 0 ? value / 2 : -(value + 1) / 2
    }
    throw new Error('a number in it never ends')
  }

  /** Reads a length, and then that many bytes. */
  async readSizedBytes(maxBytes: number): Promise<Buffer> {
    const length = await this.readLong()
    if (length < 0 || length > maxBytes)
      throw new Error(`it claims a length of ${length} bytes, and the limit is ${maxBytes}`)
    return this.readBytes(length)
  }

  private async fill(length: number): Promise<boolean> {
    while (this.buffered.length < length) {
      const chunk = Buffer.allocUnsafe(Math.max(CHUNK_BYTES, length - this.buffered.length))
      const { bytesRead } = await this.file.read(chunk, 0, chunk.length, this.position + this.buffered.length)
      if (bytesRead === 0) return false
      this.buffered = Buffer.concat([this.buffered, chunk.subarray(0, bytesRead)])
    }
    return true
  }
}
