// Reads a backup that Clove or zed wrote, one block at a time. Truncation and corruption are reported with their
// position in the file.

import type { FileHandle } from 'node:fs/promises'
import { fileError } from '../model/decode-text.js'
import { messageOf, quote } from '../model/errors.js'
import type { Relationship } from '../model/relationship.js'
import { decompressorFor, type Header, MAGIC, readBlock, readHeader, SCHEMA_KEY } from './avro-container.js'
import { ByteReader, EndOfFileError } from './byte-reader.js'
import { type BackupEntry, COUNT_KEY, decoderFor, REVISION_KEY, UNFINISHED } from './records.js'

export interface Backup {
  readonly schema: string
  /** The snapshot's ZedToken. Old backups have none. */
  readonly revision: string | undefined
  /** Whether the header holds the number of relationships. Without it, truncation between blocks cannot be detected. */
  readonly hasCount: boolean
  /** The relationships, block by block. It can be iterated only once, and throws when it reaches any damage. */
  readonly relationships: AsyncIterable<readonly Relationship[]>
}

/** Reads a backup's header and schema. Its relationships are read on demand. `name` is used in error messages. */
export async function readBackup(file: FileHandle, name: string): Promise<Backup> {
  const reader = new ByteReader(file)
  const header = await readBackupHeader(reader, name)
  const expectedCount = header.metadata.get(COUNT_KEY)?.trim()
  if (expectedCount === UNFINISHED)
    throw fileError(name, 'this backup was never finished; run the same `clove backup create` again to resume it')
  const blocks = readBlocks(reader, header, name)
  const [schema, ...first] = (await blocks.next()).value ?? []
  if (schema === undefined)
    throw fileError(name, `the backup is truncated: it ends at byte ${reader.position}, before its schema`)
  if (typeof schema !== 'string') throw fileError(name, 'the backup is corrupt: it does not start with a schema')

  async function* relationships(): AsyncIterable<readonly Relationship[]> {
    let count = 0
    for (let entries: BackupEntry[] | undefined = first; entries; entries = (await blocks.next()).value) {
      if (entries.some((entry) => typeof entry === 'string'))
        throw fileError(name, `the backup is corrupt: it has a second schema before byte ${reader.position}`)
      count += entries.length
      if (entries.length > 0) yield entries as Relationship[]
    }
    if (expectedCount === undefined || String(count) === expectedCount) return
    const problem = count < Number(expectedCount) ? 'truncated' : 'corrupt'
    const found = `it ends at byte ${reader.position} with ${count} relationships`
    throw fileError(name, `the backup is ${problem}: ${found}, but its header promises ${quote(expectedCount)}`)
  }
  const revision = header.metadata.get(REVISION_KEY) || undefined
  return { schema, revision, hasCount: expectedCount !== undefined, relationships: relationships() }
}

export async function readBackupHeader(reader: ByteReader, name: string): Promise<Header> {
  if (await reader.isAtEnd()) throw fileError(name, 'this is not a backup: it is empty')
  for (const expected of MAGIC) {
    const [byte] = await withErrorLocation(name, 'its header', () => reader.readBytes(1))
    if (byte === expected) continue
    const causes = 'It may be compressed, or have been saved as text'
    throw fileError(name, `this is not a backup: it does not start as an Avro file does. ${causes}`)
  }
  return withErrorLocation(name, 'its header', () => readHeader(reader))
}

async function* readBlocks(reader: ByteReader, header: Header, name: string): AsyncGenerator<BackupEntry[], undefined> {
  let decompress: ReturnType<typeof decompressorFor>
  let decode: ReturnType<typeof decoderFor>
  try {
    decompress = decompressorFor(header)
    decode = decoderFor(header.metadata.get(SCHEMA_KEY) ?? '')
  } catch (error) {
    throw fileError(name, `the header is corrupt or of another format: ${messageOf(error)}`)
  }
  for (let number = 1; !(await reader.isAtEnd()); number++) {
    const location = `block ${number}, which starts at byte ${reader.position}`
    const entries = await withErrorLocation(name, location, async () =>
      decode(await readBlock(reader, header.sync, decompress)),
    )
    if (entries.length > 0) yield entries
  }
}

/** Runs `read`, and converts its failure to an error that says where in the backup it happened. */
async function withErrorLocation<T>(name: string, location: string, read: () => Promise<T>): Promise<T> {
  try {
    return await read()
  } catch (error) {
    if (error instanceof EndOfFileError) throw fileError(name, `the backup is truncated: it ends inside ${location}`)
    const problem = (error as NodeJS.ErrnoException).syscall ? 'cannot be read' : 'is corrupt'
    throw fileError(name, `the backup ${problem} in ${location}: ${messageOf(error)}`)
  }
}
