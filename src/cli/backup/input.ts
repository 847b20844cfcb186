import { createReadStream } from 'node:fs'
import { type FileHandle, stat, writeFile } from 'node:fs/promises'
import { onDisk, withFile, withScratchFile } from '../../backup/file-io.js'
import { Prefixes } from '../../backup/prefix-rules.js'
import { type Backup, readBackup } from '../../backup/reader.js'
import { CloveError } from '../../model/errors.js'
import { Progress } from '../terminal/progress-line.js'
import type { Invocation } from '../command/client-command.js'
import type { PREFIX_FLAGS } from './flags.js'

export function prefixesOf({ flags: { values } }: Invocation<typeof PREFIX_FLAGS>): Prefixes {
  return new Prefixes(values['prefix-filter'], values['prefix-replacements'])
}

/** Gives a backup that can be read more than once: a pipe, or standard input as `-`, goes to a scratch file first. */
export async function withBackup<T>(path: string, use: (read: () => Promise<Backup>) => Promise<T>): Promise<T> {
  const name = path === '-' ? 'standard input' : path
  const reading = (file: FileHandle): Promise<T> => use(() => readBackup(file, name))
  if (path === '-' && process.stdin.isTTY)
    throw new CloveError('invalid_argument', 'name a backup file, or pipe one to standard input')
  if (path !== '-' && (await onDisk(path, () => stat(path))).isFile()) return withFile(path, 'r', reading)
  return withScratchFile(async (file) => {
    await onDisk(name, () => writeFile(file, path === '-' ? process.stdin : createReadStream(path)))
    return reading(file)
  })
}

export async function withProgress<T>(label: string, work: (progress: Progress) => Promise<T>): Promise<T> {
  const progress = new Progress(label)
  try {
    return await work(progress)
  } finally {
    progress.end()
  }
}

/** Reads to the end, so that any damage is thrown. */
export function readThrough({ relationships }: Backup): Promise<void> {
  return withProgress('relationships checked', async (progress) => {
    for await (const block of relationships) progress.add(block.length)
  })
}
