// Downloads a schema or a validation file over HTTP, within limits on size and time.

import { decodeText, fileError } from '../model/decode-text.js'
import { CloveError, messageOf } from '../model/errors.js'
import { type Source, toPrintable } from '../schema/source.js'

export interface FetchLimits {
  /** The maximum size after any decompression. */
  readonly maxBytes: number
  /** The time limit for the whole download. */
  readonly timeoutMs: number
}

const DEFAULT_LIMITS: FetchLimits = { maxBytes: 64 * 1024 * 1024, timeoutMs: 30_000 }

/** Downloads text. The source's name omits the URL's credentials and query, which may be secret. */
export async function fetchSource(location: string, { maxBytes, timeoutMs } = DEFAULT_LIMITS): Promise<Source> {
  if (!URL.canParse(location)) throw new CloveError('invalid_argument', 'the URL is not valid')
  const url = new URL(location)
  const name = url.origin + url.pathname
  const signal = AbortSignal.timeout(timeoutMs)
  let bytes: Uint8Array
  try {
    const response = await fetch(name + url.search, { signal, headers: basicAuthHeaders(url) })
    if (!response.ok) {
      await response.body?.cancel()
      throw new Error(`the server answered with status ${response.status}`)
    }
    bytes = await readAtMost(response.body ?? [], maxBytes)
  } catch (error) {
    const cause = signal.aborted ? `it took more than ${timeoutMs / 1000} s` : describeFetchError(error)
    throw fileError(name, `cannot fetch it: ${toPrintable(cause)}`)
  }
  return { name, text: decodeText(bytes, name) }
}

function basicAuthHeaders({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {}
  return { authorization: `Basic ${Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64')}` }
}

function describeFetchError(error: unknown): string {
  const { cause } = error as { cause?: NodeJS.ErrnoException }
  return cause?.message || cause?.code || messageOf(error)
}

export async function readAtMost(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  maxBytes: number,
): Promise<Uint8Array> {
  const parts: Uint8Array[] = []
  let size = 0
  for await (const chunk of chunks) {
    size += chunk.length
    if (size > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`)
    parts.push(chunk)
  }
  return Buffer.concat(parts)
}
