import { randomBytes } from 'node:crypto'
import type { FileHandle } from 'node:fs/promises'
import { fileError } from '../model/decode-text.js'
import type { Relationship } from '../model/relationship.js'
import { ByteSource } from './byte-reader.js'
import { CODEC_KEY, encodeBlock, encodeHeader, type Header, SCHEMA_KEY, SYNC_BYTES } from './avro-container.js'
import { onDisk } from './file-io.js'
import { headerOf } from './reader.js'
import { AVRO_SCHEMA, COUNT_KEY, type Entry, encodeEntry, REVISION_KEY, UNFINISHED } from './records.js'

const BLOCK_BYTES = 256 * 1024
const COUNT_WIDTH = 20

/** How far a backup has been written. */
export interface Extent {
  /** The file's random sync marker in hex, which tells it from any other file. */
  readonly marker: string
  readonly bytes: number
  readonly relationships: number
}

export function emptyExtent(): Extent {
  return { marker: randomBytes(SYNC_BYTES).toString('hex'), bytes: 0, relationships: 0 }
}

/** Writes a backup, whose header says that it is unfinished until `finish`. The file stays the caller's to close. */
export class BackupWriter {
  private constructor(
    private readonly file: FileHandle,
    private readonly name: string,
    private readonly header: Header,
    public extent: Extent,
  ) {}

  static async start(
    file: FileHandle,
    name: string,
    { schema, revision }: { readonly schema: string; readonly revision: string | undefined },
    extent = emptyExtent(),
  ): Promise<BackupWriter> {
    const metadata = new Map([
      [COUNT_KEY, UNFINISHED.padEnd(COUNT_WIDTH)],
      [SCHEMA_KEY, AVRO_SCHEMA],
      [CODEC_KEY, 'snappy'],
    ])
    if (revision !== undefined) metadata.set(REVISION_KEY, revision)
    const header = { metadata, sync: Buffer.from(extent.marker, 'hex') }
    const writer = new BackupWriter(file, name, header, extent)
    await writer.append([encodeHeader(header), ...writer.blocksOf([schema])], 0)
    return writer
  }

  /** Goes on from an extent that was once synced, and drops what came after it. Undefined if the file is finished. */
  static async resume(file: FileHandle, name: string, extent: Extent): Promise<BackupWriter | undefined> {
    const header = await headerOf(new ByteSource(file), name)
    if (header.sync.toString('hex') !== extent.marker)
      throw fileError(name, 'its lock file belongs to another backup; choose another name')
    if (header.metadata.get(COUNT_KEY)?.trim() !== UNFINISHED) return undefined
    if ((await file.stat()).size < extent.bytes)
      throw fileError(name, `it has lost some of the ${extent.bytes} bytes that were written; delete it to start again`)
    await onDisk(name, () => file.truncate(extent.bytes))
    return new BackupWriter(file, name, header, extent)
  }

  add(relationships: readonly Relationship[]): Promise<void> {
    return this.append(this.blocksOf(relationships), relationships.length)
  }

  sync(): Promise<void> {
    return onDisk(this.name, () => this.file.datasync())
  }

  /** Puts the count in the header, once all that it counts is on the disk. */
  async finish(): Promise<void> {
    await this.sync()
    const count = String(this.extent.relationships).padEnd(COUNT_WIDTH)
    await this.writeAt(
      0,
      encodeHeader({ ...this.header, metadata: new Map(this.header.metadata).set(COUNT_KEY, count) }),
    )
    await this.sync()
  }

  private blocksOf(entries: readonly Entry[]): Buffer[] {
    const blocks: Buffer[] = []
    for (let next = 0; next < entries.length; ) {
      const records: Buffer[] = []
      for (let bytes = 0; bytes < BLOCK_BYTES && next < entries.length; bytes += records[records.length - 1].length)
        records.push(encodeEntry(entries[next++]))
      blocks.push(encodeBlock({ count: records.length, data: Buffer.concat(records) }, this.header.sync))
    }
    return blocks
  }

  private async append(parts: readonly Buffer[], more: number): Promise<void> {
    const { marker, bytes, relationships } = this.extent
    const data = Buffer.concat(parts)
    await this.writeAt(bytes, data)
    this.extent = { marker, bytes: bytes + data.length, relationships: relationships + more }
  }

  private writeAt(position: number, data: Buffer): Promise<void> {
    return onDisk(this.name, async () => {
      for (let done = 0; done < data.length; )
        done += (await this.file.write(data, done, data.length - done, position + done)).bytesWritten
    })
  }
}
