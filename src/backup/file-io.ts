// File access for backups and migrations: private files, temporary files, and errors that name the file.

import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileError } from '../model/decode-text.js'

/** A backup reveals who may see what, so only its owner may read it. */
export const OWNER_ONLY_MODE = 0o600

const REASON_BY_CODE: Readonly<Record<string, string>> = {
  EACCES: 'permission is denied',
  EEXIST: 'it already exists, and is never overwritten',
  EISDIR: 'it is a directory',
  ENOENT: 'there is no such file or directory',
  ENOSPC: 'the disk is full',
}

/** Runs `work`, and converts a file system error to one that names the file and the reason. */
export async function withFileErrors<T>(name: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work()
  } catch (error) {
    const { code = '', syscall, message } = error as NodeJS.ErrnoException
    throw syscall ? fileError(name, REASON_BY_CODE[code] ?? message) : error
  }
}

export async function withFile<T>(path: string, flags: string, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await withFileErrors(path, () => open(path, flags, OWNER_ONLY_MODE))
  try {
    return await use(file)
  } finally {
    await file.close()
  }
}

/**
 * Runs `use` with a temporary file under `TMPDIR`. The file is unlinked at once, so it disappears however the process
 * ends.
 */
export function withTempFile<T>(use: (file: FileHandle, path: string) => Promise<T>): Promise<T> {
  const path = join(tmpdir(), `clove-${randomUUID()}`)
  return withFile(path, 'wx+', async (file) => {
    await withFileErrors(path, () => unlink(path))
    return use(file, path)
  })
}
