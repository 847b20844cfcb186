// Reads a NATS `.creds` file, which holds a user's JWT and private key. The client library's own reader is not used,
// because it fails on harmless changes such as a missing last newline or a space at the end of a line.

import { decodeJwt } from 'jose'
import { readText } from '../../../files/text.js'
import { fileError } from '../../../model/decode-text.js'

const JWT_LINE = /^[^\S\n]*(eyJ[\w-]+\.[\w-]+\.[\w-]+)[^\S\n]*$/m
const USER_SEED_LINE = /^[^\S\n]*(SU[A-Z2-7]{56})[^\S\n]*$/m

export interface NatsCredentials {
  readonly jwt: string
  /** The private key that signs the server's challenge. */
  readonly seed: Uint8Array
  readonly expiresAt: Date | undefined
}

/** `verifySeed` must throw for a damaged seed. No error quotes the file's contents. */
export function readCredentials(path: string, verifySeed: (seed: Uint8Array) => unknown): NatsCredentials {
  const text = readText(path)
  function parseLine<T>(name: string, line: RegExp, parse: (found: string) => T): T {
    const match = line.exec(text)
    if (!match) throw fileError(path, `this is not a NATS credentials file: no line holds a whole ${name}`)
    try {
      return parse(match[1])
    } catch {
      throw fileError(path, `the ${name} is damaged`, text.slice(0, match.index).split('\n').length)
    }
  }
  const { jwt, exp } = parseLine('user JWT', JWT_LINE, (jwt) => ({ jwt, exp: decodeJwt(jwt).exp }))
  const seed = parseLine('user seed', USER_SEED_LINE, (found) => {
    const bytes = Buffer.from(found)
    verifySeed(bytes)
    return bytes
  })
  return { jwt, seed, expiresAt: exp ? new Date(exp * 1000) : undefined }
}
