// The generated preshared key, for a server that was given no keys and no service accounts. The server and the command
// line on the same machine both read it from `clove.key`.

import { randomBytes } from 'node:crypto'
import { existsSync, linkSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { readText } from '../../files/text.js'
import { fileError } from '../../model/decode-text.js'
import { messageOf } from '../../model/errors.js'

export const KEY_FILE = 'clove.key'

/** Returns the key in the file, which is created first if it is missing. Throws if other users have access to it. */
export function readOrCreateKey(path: string): string {
  if (!existsSync(path)) createKeyFile(path)
  if (process.platform !== 'win32' && (statSync(path).mode & 0o077) !== 0) {
    throw fileError(path, 'other users can reach this key; delete the file to get a new one, or run `chmod 600` on it')
  }
  const key = readText(path).trim()
  if (!/^[!-~]+$/.test(key)) throw fileError(path, 'this is not a key on one line; delete the file to get a new one')
  return key
}

function createKeyFile(path: string): void {
  const temporaryPath = `${path}.${randomBytes(6).toString('hex')}`
  try {
    writeFileSync(temporaryPath, randomBytes(32).toString('hex'), { mode: 0o600, flag: 'wx', flush: true })
    // Linking never replaces a file. So servers that start together agree on one key, and none reads half of it.
    linkSync(temporaryPath, path)
  } catch (error) {
    if (!existsSync(path))
      throw fileError(path, `cannot keep a key here (${messageOf(error)}); pass --grpc-preshared-key`)
  } finally {
    rmSync(temporaryPath, { force: true })
  }
}
