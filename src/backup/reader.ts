import type { FileHandle } from 'node:fs/promises'
import { fileError } from '../model/decode-text.js'
import { messageOf, quote } from '../model/errors.js'
import type { Relationship } from '../model/relationship.js'
import { ByteSource, EndOfFile } from './byte-reader.js'
import { decompressorFor, type Header, MAGIC, readBlock, readHeader, SCHEMA_KEY } from './avro-container.js'
import { COUNT_KEY, decoderFor, type Entry, REVISION_KEY, UNFINISHED } from './records.js'

export interface Backup {
  readonly schema: string
  /** The snapshot's ZedToken. Old backups have none. */
  readonly revision: string | undefined
  /** Whether the header gives the number of relationships, without which a cut between two blocks does not show. */
  readonly counted: boolean
  /** One pass, block by block. Throws on reaching any damage. */
  readonly relationships: AsyncIterable<readonly Relationship[]>
}

/** Reads a backup from its start. `name` is what errors call it. */
export async function readBackup(file: FileHandle, name: string): Promise<Backup> {
  const source = new ByteSource(file)
  const header = await headerOf(source, name)
  const promised = header.metadata.get(COUNT_KEY)?.trim()
  if (promised === UNFINISHED)
    throw fileError(name, 'this backup was never finished; run the same `clove backup create` again to resume it')
  const blocks = blocksOf(source, header, name)
  const [schema, ...first] = (await blocks.next()).value ?? []
  if (schema === undefined)
    throw fileError(name, `the backup is truncated: it ends at byte ${source.position}, before its schema`)
  if (typeof schema !== 'string') throw fileError(name, 'the backup is corrupt: it does not start with a schema')

  async function* relationships(): AsyncIterable<readonly Relationship[]> {
    let count = 0
    for (let entries: Entry[] | undefined = first; entries; entries = (await blocks.next()).value) {
      if (entries.some((entry) => typeof entry === 'string'))
        throw fileError(name, `the backup is corrupt: it has a second schema before byte ${source.position}`)
      count += entries.length
      if (entries.length > 0) yield entries as Relationship[]
    }
    if (promised === undefined || String(count) === promised) return
    const fault = count < Number(promised) ? 'truncated' : 'corrupt'
    const found = `it ends at byte ${source.position} with ${count} relationships`
    throw fileError(name, `the backup is ${fault}: ${found}, but its header promises ${quote(promised)}`)
  }
  const revision = header.metadata.get(REVISION_KEY) || undefined
  return { schema, revision, counted: promised !== undefined, relationships: relationships() }
}

export async function headerOf(source: ByteSource, name: string): Promise<Header> {
  if (await source.atEnd()) throw fileError(name, 'this is not a backup: it is empty')
  for (const expected of MAGIC) {
    const [byte] = await locating(name, 'its header', () => source.take(1))
    if (byte === expected) continue
    const causes = 'It may be compressed, or have been saved as text'
    throw fileError(name, `this is not a backup: it does not start as an Avro file does. ${causes}`)
  }
  return locating(name, 'its header', () => readHeader(source))
}

async function* blocksOf(source: ByteSource, header: Header, name: string): AsyncGenerator<Entry[], undefined> {
  let decompress: ReturnType<typeof decompressorFor>
  let decode: ReturnType<typeof decoderFor>
  try {
    decompress = decompressorFor(header)
    decode = decoderFor(header.metadata.get(SCHEMA_KEY) ?? '')
  } catch (error) {
    throw fileError(name, `the header is corrupt or of another format: ${messageOf(error)}`)
  }
  for (let number = 1; !(await source.atEnd()); number++) {
    const place = `block ${number}, which starts at byte ${source.position}`
    const entries = await locating(name, place, async () => decode(await readBlock(source, header.sync, decompress)))
    if (entries.length > 0) yield entries
  }
}

async function locating<T>(name: string, place: string, read: () => Promise<T>): Promise<T> {
  try {
    return await read()
  } catch (error) {
    if (error instanceof EndOfFile) throw fileError(name, `the backup is truncated: it ends inside ${place}`)
    const fault = (error as NodeJS.ErrnoException).syscall ? 'cannot be read' : 'is corrupt'
    throw fileError(name, `the backup ${fault} in ${place}: ${messageOf(error)}`)
  }
}
