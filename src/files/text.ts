// Reads a whole text file, in UTF-8 or UTF-16. Errors name the file and the reason. The limit on size applies only to
// regular files, because a pipe's size is not known in advance.

import { readFileSync, statSync } from 'node:fs'
import { decodeText, fileError } from '../model/decode-text.js'
import { messageOf } from '../model/errors.js'

const MAX_FILE_BYTES = 256 * 1024 * 1024

export function readText(path: string): string {
  let bytes: Uint8Array
  try {
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error(`it is larger than ${MAX_FILE_BYTES / 2 ** 20} MiB`)
    bytes = readFileSync(path)
  } catch (error) {
    const reasons: Record<string, string> = { ENOENT: 'there is no such file', EISDIR: 'it is a directory' }
    throw fileError(path, `cannot read it: ${reasons[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error)}`)
  }
  return decodeText(bytes, path)
}
