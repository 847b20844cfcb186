import { existsSync, lstatSync, statSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { onDisk, withFile, withScratchFile } from '../../backup/file-io.js'
import type { Prefixes } from '../../backup/prefix-rules.js'
import { StateFile } from '../../backup/state-file.js'
import { BackupWriter, type Extent, emptyExtent } from '../../backup/writer.js'
import { fileError } from '../../model/decode-text.js'
import { CloveError, hasCode, quote } from '../../model/errors.js'
import { connectionOf, currentContextName } from '../connection/resolve.js'
import { outliveReader } from '../terminal/output.js'
import type { Invocation } from '../command/client-command.js'
import type { CREATE_FLAGS } from './flags.js'
import { prefixesOf, withProgress } from './input.js'
import { type Head, Remote } from '../../backup/operations/remote-server.js'

/** The export has been written up to `cursor`, which is exactly the extent. */
interface Lock extends Extent {
  readonly endpoint: string
  readonly prefixes: string
  readonly revision: string
  readonly cursor: string
}

const LOCK_SHAPE = {
  marker: 'string',
  bytes: 'number',
  relationships: 'number',
  endpoint: 'string',
  prefixes: 'string',
  revision: 'string',
  cursor: 'string',
} as const

export interface Export {
  readonly source: Remote
  readonly prefixes: Prefixes
  readonly pageLimit: number
}

export interface Created {
  readonly relationships: number
  readonly revision: string
  readonly resumed: boolean
}

export async function runCreate(invocation: Invocation<typeof CREATE_FLAGS>): Promise<void> {
  const { flags, operands, logger } = invocation
  const [path = `${currentContextName()?.replace(/[/\\]/g, '-') ?? 'clove'}.zedbackup`] = operands
  if (path === '-' && process.stdout.isTTY)
    throw new CloveError('invalid_argument', 'a backup is not text: name a file, or redirect standard output')
  const prefixes = prefixesOf(invocation)
  const source = new Remote(await connectionOf(invocation))
  try {
    const job = { source, prefixes, pageLimit: flags.values['page-limit'] }
    const created = path === '-' ? await createOnStandardOutput(job) : await createBackup(job, path)
    logger.info({ file: path, ...created }, 'finished the backup')
  } finally {
    source.close()
  }
}

/** The header is completed last, so a pipe gets the backup by way of a scratch file: all of it, or nothing. */
function createOnStandardOutput(job: Export): Promise<Created> {
  // A reader that leaves early has no backup, which is a failure.
  outliveReader()
  return withScratchFile(async (file, path) => {
    const head = await headOf(job)
    const writer = await BackupWriter.start(file, path, head)
    await copy(job, writer, { revision: head.revision, cursor: '' }, async () => {})
    const bytes = file.createReadStream({ start: 0 })
    await onDisk('standard output', () => pipeline(bytes, process.stdout, { end: false }))
    return { relationships: writer.extent.relationships, revision: head.revision, resumed: false }
  })
}

/** Writes a new backup, or resumes the one that the lock file beside it describes. */
export async function createBackup(job: Export, path: string): Promise<Created> {
  const lockFile = new StateFile<Lock>(`${path}.lock`, 'clove backup create', LOCK_SHAPE)
  const found = lockFile.read()
  const exists = lstatSync(path, { throwIfNoEntry: false }) !== undefined
  if (exists && !found) throw fileError(path, 'it already exists, and a backup is never overwritten')
  const resumed = found !== undefined && existsSync(path) && statSync(path).size > 0
  const own = { endpoint: job.source.endpoint, prefixes: String(job.prefixes) }
  if (resumed && (found.endpoint !== own.endpoint || found.prefixes !== own.prefixes)) {
    const origin = found.endpoint === own.endpoint ? 'with other prefix flags' : `from ${quote(found.endpoint)}`
    throw fileError(path, `this unfinished backup was begun ${origin}; resume it that way, or delete it`)
  }
  // Until its first extent is recorded, a backup holds nothing worth keeping.
  const head = resumed && found.bytes > 0 ? undefined : await headOf(job)
  const start = resumed ? found : { ...emptyExtent(), ...own, revision: '', cursor: '' }
  const lock: Lock = { ...start, revision: head?.revision ?? start.revision }
  await (found ? lockFile.save(lock) : lockFile.create(lock))

  const relationships = await withFile(path, exists ? 'r+' : 'wx+', async (file) => {
    const reopened = resumed ? await BackupWriter.resume(file, path, lock) : undefined
    const writer = head && (reopened || !resumed) ? await BackupWriter.start(file, path, head, lock) : reopened
    // Only the removal of the lock was interrupted.
    if (!writer) return lock.relationships
    return copyWithLock(job, writer, lock, lockFile).catch(async (error) => {
      await lockFile.release()
      if (!(error instanceof CloveError)) throw error
      const advice = hasCode(error, 'revision_out_of_range', 'invalid_cursor')
        ? 'its snapshot is gone from the server, so delete it to start again'
        : 'run the same command again to resume it'
      throw new CloveError(error.code, `${error.message}\n${quote(path)} is unfinished: ${advice}`)
    })
  })
  await lockFile.remove()
  return { relationships, revision: lock.revision, resumed }
}

async function copyWithLock(job: Export, writer: BackupWriter, lock: Lock, lockFile: StateFile<Lock>): Promise<number> {
  const record = async (cursor: string): Promise<void> => {
    await writer.sync()
    await lockFile.save({ ...lock, ...writer.extent, cursor })
  }
  await record(lock.cursor)
  await copy(job, writer, lock, record)
  return writer.extent.relationships
}

async function headOf({ source, prefixes }: Export): Promise<Head> {
  const { schema, revision } = await source.head()
  return { schema: prefixes.schema(schema), revision }
}

function copy(
  { source, prefixes, pageLimit }: Export,
  writer: BackupWriter,
  { revision, cursor }: Pick<Lock, 'revision' | 'cursor'>,
  afterPage: (cursor: string) => Promise<void>,
): Promise<void> {
  return withProgress('relationships read', async (progress) => {
    for await (const page of source.pages(revision, { cursor, pageLimit })) {
      await writer.add(prefixes.relationships(page.relationships))
      await afterPage(page.cursor)
      progress.add(page.relationships.length)
    }
    await writer.finish()
  })
}
