import type { FileHandle } from 'node:fs/promises'

const CHUNK_BYTES = 256 * 1024
const MOST_LONG_BYTES = 10

/** The file ends before the bytes that were asked for. */
export class EndOfFile extends Error {}

/** Reads a file from its start, in the units of an Avro container. */
export class ByteSource {
  /** The offset of the next byte. */
  position = 0
  private buffered = Buffer.alloc(0)

  constructor(private readonly file: FileHandle) {}

  async atEnd(): Promise<boolean> {
    return !(await this.fill(1))
  }

  async take(length: number): Promise<Buffer> {
    if (!(await this.fill(length))) throw new EndOfFile()
    const taken = this.buffered.subarray(0, length)
    this.buffered = this.buffered.subarray(length)
    this.position += length
    return taken
  }

  /** A zigzag varint. */
  async long(): Promise<number> {
    let value = 0
    for (let index = 0; index < MOST_LONG_BYTES; index++) {
      const [byte] = await this.take(1)
      value += (byte & 127) * 128 ** index
      if (byte < 128) return value % 2 === 0 ? value / 2 : -(value + 1) / 2
    }
    throw new Error('a number in it never ends')
  }

  /** Bytes that follow their length. */
  async sized(most: number): Promise<Buffer> {
    const length = await this.long()
    if (length < 0 || length > most) throw new Error(`it claims a length of ${length} bytes, and the limit is ${most}`)
    return this.take(length)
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
