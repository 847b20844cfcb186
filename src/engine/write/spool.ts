// The buffer that holds a bulk import until all of it has arrived.

import { randomUUID } from 'node:crypto'
import { type FileHandle, open, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { assert, CloveError, messageOf } from '../../model/errors.js'
import type { Relationship } from '../../model/relationship.js'
import { fromRow, toRow } from '../../store/sql/rows.js'

const MAX_MEMORY_BYTES = 1024 * 1024
const MAX_BYTES = 32 * 1024 ** 3

/**
 * Stores batches of relationships and reads them back in order, any number of times. The first MiB stays in memory, and
 * the rest goes to a temporary file.
 */
export class Spool {
  count = 0
  private bytes = 0
  private readonly inMemory: Buffer[] = []
  private readonly lengthsInFile: number[] = []
  private file: FileHandle | undefined

  async add(batch: readonly Relationship[]): Promise<void> {
    const json = Buffer.from(JSON.stringify(batch.map(toRow)))
    this.count += batch.length
    this.bytes += json.length
    if (this.bytes > MAX_BYTES) {
      throw new CloveError('resource_exhausted', `one import may hold at most ${MAX_BYTES / 1024 ** 3} GiB; split it`)
    }
    if (this.bytes <= MAX_MEMORY_BYTES) {
      this.inMemory.push(json)
      return
    }
    try {
      this.file ??= await openUnlinkedFile()
      await this.file.writeFile(json)
      this.lengthsInFile.push(json.length)
    } catch (cause) {
      throw new CloveError(
        'unavailable',
        `cannot hold the import in a temporary file: ${messageOf(cause)}`,
        {},
        { cause },
      )
    }
  }

  async *batches(): AsyncIterable<Relationship[]> {
    for (const json of this.inMemory) yield JSON.parse(json.toString()).map(fromRow)
    let position = 0
    for (const length of this.lengthsInFile) {
      const read = await this.file?.read(Buffer.allocUnsafe(length), 0, length, position)
      assert(read?.bytesRead === length, 'the spool reads back whole')
      position += length
      yield JSON.parse(read.buffer.toString()).map(fromRow)
    }
  }

  async close(): Promise<void> {
    await this.file?.close()
  }
}

/** Opens a temporary file and unlinks it at once, so that not even a crash leaves it behind. */
async function openUnlinkedFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `clove-import-${randomUUID()}`)
  const file = await open(path, 'wx+', 0o600)
  await rm(path)
  return file
}
