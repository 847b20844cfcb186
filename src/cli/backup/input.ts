// The input of the backup commands: the backup that an operand names, and the prefix rules that the flags give.

import { createReadStream } from 'node:fs'
import { type FileHandle, stat, writeFile } from 'node:fs/promises'
import { withFile, withFileErrors, withTempFile } from '../../backup/file-io.js'
import { PrefixRules } from '../../backup/prefix-rules.js'
import { type Backup, readBackup } from '../../backup/reader.js'
import { CloveError } from '../../model/errors.js'
import type { Invocation } from '../command/client-command.js'
import { withProgress } from '../terminal/progress-line.js'
import type { PREFIX_FLAGS } from './flags.js'

export function prefixesFromFlags({ flags: { values } }: Invocation<typeof PREFIX_FLAGS>): PrefixRules {
  return new PrefixRules(values['prefix-filter'], values['prefix-replacements'])
}

/**
 * Opens a backup so that it can be read more than once. A pipe, or standard input as `-`, is first copied to a
 * temporary file.
 */
export async function withBackup<T>(path: string, use: (read: () => Promise<Backup>) => Promise<T>): Promise<T> {
  const name = path === '-' ? 'standard input' : path
  const useFile = (file: FileHandle): Promise<T> => use(() => readBackup(file, name))
  if (path === '-' && process.stdin.isTTY)
    throw new CloveError('invalid_argument', 'name a backup file, or pipe one to standard input')
  if (path !== '-' && (await withFileErrors(path, () => stat(path))).isFile()) return withFile(path, 'r', useFile)
  return withTempFile(async (file) => {
    await withFileErrors(name, () => writeFile(file, path === '-' ? process.stdin : createReadStream(path)))
    return useFile(file)
  })
}

/** Reads a backup to its end, and throws if it is damaged. */
export function verifyBackup({ relationships }: Backup): Promise<void> {
  return withProgress('relationships checked', async (progress) => {
    for await (const block of relationships) progress.add(block.length)
  })
}
