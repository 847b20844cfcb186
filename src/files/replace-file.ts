// Writes a text file atomically, by writing a temporary file and renaming it.

import { randomUUID } from 'node:crypto'
import { chmodSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { fileError } from '../model/decode-text.js'
import { messageOf } from '../model/errors.js'

/** Creates or replaces a file, and keeps the old one's permissions. A failure leaves the old file as it was. */
export function replaceFile(path: string, text: string): void {
  let temporary: string | undefined
  try {
    const existing = statSync(path, { throwIfNoEntry: false })
    // Write directly to anything that is not a regular file, such as /dev/stdout, which must not be replaced.
    if (existing && !existing.isFile()) {
      writeFileSync(path, text)
      return
    }
    const target = existing ? realpathSync(path) : path
    temporary = `${target}.${randomUUID()}.tmp`
    writeFileSync(temporary, text, { flush: true })
    if (existing) chmodSync(temporary, existing.mode)
    renameSync(temporary, target)
  } catch (error) {
    if (temporary) rmSync(temporary, { force: true })
    throw fileError(path, `cannot write it: ${messageOf(error).split(',', 1)[0]}`)
  }
}
