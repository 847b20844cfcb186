// Reads a user from headers such as `X-Remote-User`, for a front proxy and for the `fetch` of `createKubeProxy`.

import type { IncomingMessage } from 'node:http'
import type { User } from '../rules/inputs.js'

/** The names of the headers that identify a user. */
export interface UserHeaders {
  readonly usernameHeaders: readonly string[]
  readonly groupHeaders: readonly string[]
  readonly extraPrefixes: readonly string[]
}

function decodeExtraKey(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/** Anyone can send these headers, so use this only for a request whose sender is trusted to name users. */
export function userFromHeaders(
  request: IncomingMessage,
  { usernameHeaders, groupHeaders, extraPrefixes }: UserHeaders,
): User | undefined {
  // Node decodes a header's bytes as Latin-1, but the sender means UTF-8.
  const headerValues = (header: string): string[] =>
    (request.headersDistinct[header.toLowerCase()] ?? []).map((value) => Buffer.from(value, 'latin1').toString())
  const [name] = usernameHeaders.flatMap(headerValues).filter(Boolean)
  const extra = Object.keys(request.headersDistinct).flatMap((header) => {
    const prefix = extraPrefixes.find((each) => header.startsWith(each.toLowerCase()))
    return prefix ? [[decodeExtraKey(header.slice(prefix.length)), headerValues(header)] as const] : []
  })
  return name
    ? { name, uid: '', groups: groupHeaders.flatMap(headerValues).filter(Boolean), extra: Object.fromEntries(extra) }
    : undefined
}
