import { randomBytes } from 'node:crypto'
import { existsSync, linkSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { readText } from '../../files/text.js'
import { fileError } from '../../model/decode-text.js'
import { messageOf } from '../../model/errors.js'

export const KEY_FILE = 'clove.key'

/** The key of a server that was given none. It is made once, in a file that only its owner can read. */
export function readOrMakeKey(path: string): string {
  if (!existsSync(path)) makeKey(path)
  if (process.platform !== 'win32' && (statSync(path).mode & 0o077) !== 0) {
    throw fileError(path, 'other users can reach this key; delete the file to get a new one, or run `chmod 600` on it')
  }
  const key = readText(path).trim()
  if (!/^[!-~]+$/.test(key)) throw fileError(path, 'this is not a key on one line; delete the file to get a new one')
  return key
}

function makeKey(path: string): void {
  const draft = `${path}.${randomBytes(6).toString('hex')}`
  try {
    writeFileSync(draft, randomBytes(32).toString('hex'), { mode: 0o600, flag: 'wx', flush: true })
    // Linking never replaces, so servers that start together agree on one key, and none sees half of it.
    linkSync(draft, path)
  } catch (error) {
    if (!existsSync(path))
      throw fileError(path, `cannot keep a key here (${messageOf(error)}); pass --grpc-preshared-key`)
  } finally {
    rmSync(draft, { force: true })
  }
}
