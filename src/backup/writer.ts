// Writes a backup in zed's format, in a way that can be resumed after an interruption.

import { randomBytes } from 'node:crypto'
import type { FileHandle } from 'node:fs/promises'
import { fileError } from '../model/decode-text.js'
import type { Relationship } from '../model/relationship.js'
import { CODEC_KEY, encodeBlock, encodeHeader, type Header, SCHEMA_KEY, SYNC_BYTES } from './avro-container.js'
import { ByteReader } from './byte-reader.js'
import { withFileErrors } from './file-io.js'
import { readBackupHeader } from './reader.js'
import { AVRO_SCHEMA, type BackupEntry, COUNT_KEY, encodeEntry, REVISION_KEY, UNFINISHED } from './records.js'

const BLOCK_BYTES = 256 * 1024
const COUNT_WIDTH = 20

/** How much of a backup has been written. These fields are saved in the backup's lock file. */
export interface WriteProgress {
  /** The file's random sync marker in hex, which distinguishes it from any other backup. */
  readonly marker: string
  readonly bytes: number
  readonly relationships: number
}

export function initialProgress(): WriteProgress {
  return { marker: randomBytes(SYNC_BYTES).toString('hex'), bytes: 0, relationships: 0 }
}

/**
 * Appends relationships to a backup. The header marks the backup as unfinished until `finish` is called, so Clove
 * cannot mistake an interrupted backup for a complete one. The caller must close the file.
 */
export class BackupWriter {
  private constructor(
    private readonly file: FileHandle,
    private readonly name: string,
    private readonly header: Header,
    public progress: WriteProgress,
  ) {}

  static async start(
    file: FileHandle,
    name: string,
    { schema, revision }: { readonly schema: string; readonly revision: string | undefined },
    progress = initialProgress(),
  ): Promise<BackupWriter> {
    const metadata = new Map([
      [COUNT_KEY, UNFINISHED.padEnd(COUNT_WIDTH)],
      [SCHEMA_KEY, AVRO_SCHEMA],
      [CODEC_KEY, 'snappy'],
    ])
    if (revision !== undefined) metadata.set(REVISION_KEY, revision)
    const header = { metadata, sync: Buffer.from(progress.marker, 'hex') }
    const writer = new BackupWriter(file, name, header, progress)
    await writer.append([encodeHeader(header), ...writer.encodeBlocks([schema])], 0)
    return writer
  }

  /**
   * Continues from progress that was saved after a `sync`, and discards whatever was written after it. Returns
   * undefined if the backup is already finished.
   */
  static async resume(file: FileHandle, name: string, progress: WriteProgress): Promise<BackupWriter | undefined> {
    const header = await readBackupHeader(new ByteReader(file), name)
    if (header.sync.toString('hex') !== progress.marker)
      throw fileError(name, 'its lock file belongs to another backup; choose another name')
    if (header.metadata.get(COUNT_KEY)?.trim() !== UNFINISHED) return undefined
    if ((await file.stat()).size < progress.bytes)
      throw fileError(
        name,
        `it has lost some of the ${progress.bytes} bytes that were written; delete it to start again`,
      )
    await withFileErrors(name, () => file.truncate(progress.bytes))
    return new BackupWriter(file, name, header, progress)
  }

  add(relationships: readonly Relationship[]): Promise<void> {
    return this.append(this.encodeBlocks(relationships), relationships.length)
  }

  sync(): Promise<void> {
    return withFileErrors(this.name, () => this.file.datasync())
  }

  /**
   * Writes the count into the header. The data is synced first, so that the header never counts what is not on disk.
   */
  async finish(): Promise<void> {
    await this.sync()
    const count = String(this.progress.relationships).padEnd(COUNT_WIDTH)
    await this.writeAt(
      0,
      encodeHeader({ ...this.header, metadata: new Map(this.header.metadata).set(COUNT_KEY, count) }),
    )
    await this.sync()
  }

  private encodeBlocks(entries: readonly BackupEntry[]): Buffer[] {
    const blocks: Buffer[] = []
    for (let next = 0; next < entries.length; ) {
      const records: Buffer[] = []
      for (let bytes = 0; bytes < BLOCK_BYTES && next < entries.length; bytes += records[records.length - 1].length)
        records.push(encodeEntry(entries[next++]))
      blocks.push(encodeBlock({ count: records.length, data: Buffer.concat(records) }, this.header.sync))
    }
    return blocks
  }

  private async append(parts: readonly Buffer[], addedCount: number): Promise<void> {
    const { marker, bytes, relationships } = this.progress
    const data = Buffer.concat(parts)
    await this.writeAt(bytes, data)
    this.progress = { marker, bytes: bytes + data.length, relationships: relationships + addedCount }
  }

  private writeAt(position: number, data: Buffer): Promise<void> {
    return withFileErrors(this.name, async () => {
      for (let done = 0; done < data.length; )
        done += (await this.file.write(data, done, data.length - done, position + done)).bytesWritten
    })
  }
}
