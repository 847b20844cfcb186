import { createReadStream } from 'node:fs'
import { appendFile } from 'node:fs/promises'
import { createInterface } from 'node:readline'
import { crc32 } from 'node:zlib'
import { onDisk } from '../backup/file-io.js'

const MOST_BUFFERED_BYTES = 8 * 1024 * 1024

/** Lines in files on the disk, spread by a key, so that two large sets can be compared one small part at a time. */
export class Partitions {
  private readonly buffers: string[]
  private buffered = 0

  /** The files are named `stem` and a number. */
  constructor(
    private readonly stem: string,
    count: number,
  ) {
    this.buffers = new Array(count).fill('')
  }

  async add(rows: readonly (readonly [key: string, value: string])[]): Promise<void> {
    for (const [key, value] of rows) {
      this.buffers[crc32(key) % this.buffers.length] += `${key}\t${value}\n`
      this.buffered += key.length + value.length
    }
    if (this.buffered > MOST_BUFFERED_BYTES) await this.flush()
  }

  async flush(): Promise<void> {
    for (const [index, text] of this.buffers.entries())
      await onDisk(this.stem + index, () => appendFile(this.stem + index, text))
    this.buffers.fill('')
    this.buffered = 0
  }

  async forEach(index: number, visit: (key: string, value: string) => void): Promise<void> {
    for await (const line of createInterface({ input: createReadStream(this.stem + index) })) {
      const tab = line.indexOf('\t')
      visit(line.slice(0, tab), line.slice(tab + 1))
    }
  }
}
