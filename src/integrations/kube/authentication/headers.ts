import type { IncomingMessage } from 'node:http'
import type { User } from '../rules/inputs.js'

/** The headers that name a user. */
export interface UserHeaders {
  readonly usernameHeaders: readonly string[]
  readonly groupHeaders: readonly string[]
  readonly extraPrefixes: readonly string[]
}

function extraKeyOf(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/** Anyone can send these headers, so use this only for a request whose sender is trusted to name users. */
export function userInHeaders(
  request: IncomingMessage,
  { usernameHeaders, groupHeaders, extraPrefixes }: UserHeaders,
): User | undefined {
  // Node reads a header's bytes as Latin-1.
  const valuesOf = (header: string): string[] =>
    (request.headersDistinct[header.toLowerCase()] ?? []).map((value) => Buffer.from(value, 'latin1').toString())
  const [name] = usernameHeaders.flatMap(valuesOf).filter(Boolean)
  const extra = Object.keys(request.headersDistinct).flatMap((header) => {
    const prefix = extraPrefixes.find((each) => header.startsWith(each.toLowerCase()))
    return prefix ? [[extraKeyOf(header.slice(prefix.length)), valuesOf(header)] as const] : []
  })
  return name
    ? { name, uid: '', groups: groupHeaders.flatMap(valuesOf).filter(Boolean), extra: Object.fromEntries(extra) }
    : undefined
}
