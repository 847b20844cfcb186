import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileError } from '../model/decode-text.js'

/** Backups say who may see what, so only their owner reads them. */
export const PRIVATE = 0o600

const REASONS: Readonly<Record<string, string>> = {
  EACCES: 'permission is denied',
  EEXIST: 'it already exists, and is never overwritten',
  EISDIR: 'it is a directory',
  ENOENT: 'there is no such file or directory',
  ENOSPC: 'the disk is full',
}

/** Turns a failure of the file system into an error that names the file. */
export async function onDisk<T>(name: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work()
  } catch (error) {
    const { code = '', syscall, message } = error as NodeJS.ErrnoException
    throw syscall ? fileError(name, REASONS[code] ?? message) : error
  }
}

export async function withFile<T>(path: string, flags: string, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await onDisk(path, () => open(path, flags, PRIVATE))
  try {
    return await use(file)
  } finally {
    await file.close()
  }
}

/** A file under `TMPDIR`. It loses its name at once, so that it goes with the process however that ends. */
export function withScratchFile<T>(use: (file: FileHandle, path: string) => Promise<T>): Promise<T> {
  const path = join(tmpdir(), `clove-${randomUUID()}`)
  return withFile(path, 'wx+', async (file) => {
    await onDisk(path, () => unlink(path))
    return use(file, path)
  })
}
