// Spills rows to disk for the verification of a migration, so that two large sets can be compared one small part at a
// time.

import { createReadStream } from 'node:fs'
import { appendFile } from 'node:fs/promises'
import { createInterface } from 'node:readline'
import { crc32 } from 'node:zlib'
import { withFileErrors } from '../backup/file-io.js'

const MAX_BUFFERED_BYTES = 8 * 1024 * 1024

/**
 * Rows of a key and a value, spread over files by a hash of the key. Two instances with the same count put equal keys
 * into partitions with the same index. Call `flush` before reading.
 */
export class Partitions {
  private readonly buffers: string[]
  private bufferedBytes = 0

  /** Each file's path is `pathPrefix` followed by its index. */
  constructor(
    private readonly pathPrefix: string,
    count: number,
  ) {
    this.buffers = new Array(count).fill('')
  }

  async add(rows: readonly (readonly [key: string, value: string])[]): Promise<void> {
    for (const [key, value] of rows) {
      this.buffers[crc32(key) % this.buffers.length] += `${key}\t${value}\n`
      this.bufferedBytes += key.length + value.length
    }
    if (this.bufferedBytes > MAX_BUFFERED_BYTES) await this.flush()
  }

  async flush(): Promise<void> {
    for (const [index, text] of this.buffers.entries())
      await withFileErrors(this.pathPrefix + index, () => appendFile(this.pathPrefix + index, text))
    this.buffers.fill('')
    this.bufferedBytes = 0
  }

  async forEach(index: number, visit: (key: string, value: string) => void): Promise<void> {
    for await (const line of createInterface({ input: createReadStream(this.pathPrefix + index) })) {
      const tab = line.indexOf('\t')
      visit(line.slice(0, tab), line.slice(tab + 1))
    }
  }
}
