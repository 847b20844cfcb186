// Authenticates callers by bearer token: one from a static token file, or an OIDC ID token.

import { hash } from 'node:crypto'
import { readText } from '../../../files/text.js'
import { fileError } from '../../../model/decode-text.js'
import { hasCode } from '../../../model/errors.js'
import type { OidcOptions } from '../../oidc/discovery.js'
import { createOidcVerifier, readBearerToken } from '../../oidc/verifier.js'
import type { User } from '../rules/inputs.js'
import type { Authenticator } from './authenticator.js'

const CELL = /[ \t]*(?:"((?:[^"]|"")*)"[ \t]*|([^,"]*))(?:,|$)/y

function parseCsvLine(line: string): string[] | undefined {
  const [pattern, cells] = [new RegExp(CELL), [] as string[]]
  while (pattern.lastIndex < line.length) {
    const match = pattern.exec(line)
    if (!match) return undefined
    cells.push(match[1]?.replaceAll('""', '"') ?? match[2].trim())
  }
  return cells
}

/** Reads lines of `token,user,uid,"group,group"`. Errors never quote the file. */
export function tokenFileAuthenticator(path: string): Authenticator {
  // The keys are hashes, so that the timing of a lookup reveals nothing about a token.
  const users = new Map<string, User>()
  for (const [index, line] of readText(path).split('\n').entries()) {
    if (/^[\s,]*$|^\s*#/.test(line)) continue
    const [token, name, uid = '', groups = '', ...rest] = parseCsvLine(line.trim()) ?? []
    if (!token || !name || /[\s;]/.test(token) || rest.some(Boolean))
      throw fileError(
        path,
        'expected a token without spaces, a user, a uid and quoted groups, separated by commas',
        index + 1,
      )
    if (token.toLowerCase() === 'token')
      throw fileError(path, 'this heading would be a token; delete it, or start it with #', index + 1)
    if (users.has(hash('sha256', token))) throw fileError(path, 'this token is on an earlier line too', index + 1)
    users.set(hash('sha256', token), { name, uid, groups: groups.split(/ *, */).filter(Boolean), extra: {} })
  }
  if (users.size === 0) throw fileError(path, 'it holds no token')
  return (request) => users.get(hash('sha256', readBearerToken(request) ?? ''))
}

export interface OidcUserOptions extends OidcOptions {
  readonly usernameClaim: string
  /** `-` means no prefix. Empty means `ISSUER#`, or no prefix if the claim is `email`. */
  readonly usernamePrefix: string
  readonly groupsClaim: string
  readonly groupsPrefix: string
}

export function oidcAuthenticator(options: OidcUserOptions): Authenticator {
  const { issuer, usernameClaim, usernamePrefix, groupsClaim, groupsPrefix } = options
  const prefix = usernamePrefix === '-' ? '' : usernamePrefix || (usernameClaim === 'email' ? '' : `${issuer}#`)
  const verify = createOidcVerifier(options)
  return async (request) => {
    const token = readBearerToken(request)
    if (!token) return undefined
    const claims = await verify(token).catch((error) =>
      hasCode(error, 'unauthenticated') ? undefined : Promise.reject(error),
    )
    const name = claims?.[usernameClaim]
    if (!claims || typeof name !== 'string' || name === '') return undefined
    if (usernameClaim === 'email' && claims.email_verified !== undefined && claims.email_verified !== true)
      return undefined
    const groups = [(groupsClaim && claims[groupsClaim]) || []].flat()
    if (groups.some((group) => typeof group !== 'string')) return undefined
    return { name: prefix + name, uid: '', groups: groups.map((group) => groupsPrefix + group), extra: {} }
  }
}
