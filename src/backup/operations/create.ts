// Backs up a running server to a file or a stream, for `clove backup create`. All relationships are exported at one
// revision.
//
// A backup to a file can be resumed. After each page, the file is synced first, and then the *lock file* (`FILE.lock`,
// a `StateFile`) records the file's length and the export cursor. So the lock file never describes bytes that a crash
// could have lost. The next run truncates the file to that length, and continues the export from that cursor, at the
// same revision.

import { existsSync, lstatSync, statSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { fileError } from '../../model/decode-text.js'
import { CloveError, hasCode, quote } from '../../model/errors.js'
import { withFile, withFileErrors, withTempFile } from '../file-io.js'
import type { PrefixRules } from '../prefix-rules.js'
import { StateFile } from '../state-file.js'
import { BackupWriter, initialProgress, type WriteProgress } from '../writer.js'
import { type ProgressOptions, withSilentProgress } from './progress.js'
import type { RemoteServer, SchemaAtHead } from './remote-server.js'

/** The contents of the lock file. The bytes that it counts hold exactly the export up to `cursor`. */
interface ResumeState extends WriteProgress {
  readonly endpoint: string
  readonly prefixes: string
  readonly revision: string
  readonly cursor: string
}

const RESUME_STATE_SHAPE = {
  marker: 'string',
  bytes: 'number',
  relationships: 'number',
  endpoint: 'string',
  prefixes: 'string',
  revision: 'string',
  cursor: 'string',
} as const

export interface CreateOptions extends ProgressOptions {
  readonly source: RemoteServer
  readonly prefixes: PrefixRules
  readonly pageLimit: number
}

export interface CreateResult {
  readonly relationships: number
  readonly revision: string
  readonly resumed: boolean
}

/**
 * Writes a backup to a stream, which it leaves open. The header is completed last, so the backup goes to a temporary
 * file first, and the stream gets nothing unless the whole export succeeded.
 */
export function streamBackup(
  options: CreateOptions,
  output: NodeJS.WritableStream,
  outputName: string,
): Promise<CreateResult> {
  return withTempFile(async (file, path) => {
    const head = await readHead(options)
    const writer = await BackupWriter.start(file, path, head)
    await writeRelationships(options, writer, { revision: head.revision, cursor: '' }, async () => {})
    const bytes = file.createReadStream({ start: 0 })
    await withFileErrors(outputName, () => pipeline(bytes, output, { end: false }))
    return { relationships: writer.progress.relationships, revision: head.revision, resumed: false }
  })
}

/** Writes a new backup, or resumes the one that the lock file beside it describes. */
export async function createBackup(options: CreateOptions, path: string): Promise<CreateResult> {
  const lockFile = new StateFile<ResumeState>(`${path}.lock`, 'clove backup create', RESUME_STATE_SHAPE)
  const saved = lockFile.read()
  const exists = lstatSync(path, { throwIfNoEntry: false }) !== undefined
  if (exists && !saved) throw fileError(path, 'it already exists, and a backup is never overwritten')
  const resumed = saved !== undefined && existsSync(path) && statSync(path).size > 0
  const identity = { endpoint: options.source.endpoint, prefixes: String(options.prefixes) }
  if (resumed && (saved.endpoint !== identity.endpoint || saved.prefixes !== identity.prefixes)) {
    const origin = saved.endpoint === identity.endpoint ? 'with other prefix flags' : `from ${quote(saved.endpoint)}`
    throw fileError(path, `this unfinished backup was begun ${origin}; resume it that way, or delete it`)
  }
  // Until some bytes have been recorded, a backup holds nothing worth keeping, so it starts from the current head.
  const head = resumed && saved.bytes > 0 ? undefined : await readHead(options)
  const start = resumed ? saved : { ...initialProgress(), ...identity, revision: '', cursor: '' }
  const state: ResumeState = { ...start, revision: head?.revision ?? start.revision }
  await (saved ? lockFile.save(state) : lockFile.create(state))

  const relationships = await withFile(path, exists ? 'r+' : 'wx+', async (file) => {
    const reopened = resumed ? await BackupWriter.resume(file, path, state) : undefined
    // `head` is set if there is nothing to keep. The file is then written from its start, unless it is finished.
    const writer = head && (reopened || !resumed) ? await BackupWriter.start(file, path, head, state) : reopened
    // The backup was complete, and only the removal of the lock file was interrupted.
    if (!writer) return state.relationships
    return writeResumably(options, writer, state, lockFile).catch(async (error) => {
      await lockFile.release()
      if (!(error instanceof CloveError)) throw error
      const advice = hasCode(error, 'revision_out_of_range', 'invalid_cursor')
        ? 'its snapshot is gone from the server, so delete it to start again'
        : 'run the same command again to resume it'
      throw new CloveError(error.code, `${error.message}\n${quote(path)} is unfinished: ${advice}`)
    })
  })
  await lockFile.remove()
  return { relationships, revision: state.revision, resumed }
}

async function writeResumably(
  options: CreateOptions,
  writer: BackupWriter,
  state: ResumeState,
  lockFile: StateFile<ResumeState>,
): Promise<number> {
  const saveProgress = async (cursor: string): Promise<void> => {
    await writer.sync()
    await lockFile.save({ ...state, ...writer.progress, cursor })
  }
  await saveProgress(state.cursor)
  await writeRelationships(options, writer, state, saveProgress)
  return writer.progress.relationships
}

async function readHead({ source, prefixes }: CreateOptions): Promise<SchemaAtHead> {
  const { schema, revision } = await source.head()
  return { schema: prefixes.applyToSchema(schema), revision }
}

function writeRelationships(
  { source, prefixes, pageLimit, withProgress = withSilentProgress }: CreateOptions,
  writer: BackupWriter,
  { revision, cursor }: Pick<ResumeState, 'revision' | 'cursor'>,
  afterPage: (cursor: string) => Promise<void>,
): Promise<void> {
  return withProgress('relationships read', async (progress) => {
    for await (const page of source.exportPages(revision, { cursor, pageLimit })) {
      await writer.add(prefixes.applyToRelationships(page.relationships))
      await afterPage(page.cursor)
      progress.add(page.relationships.length)
    }
    await writer.finish()
  })
}
