// Defines `Renewable`, a cached value that can be fetched again. The proxy's credentials are held this way, because
// they expire and are rotated while it runs.

import { readText } from '../../../files/text.js'

/** How long the content of a token or certificate file is used before the file is read again. */
const FILE_TTL_MS = 10_000

/** What the proxy presents to the cluster: an Authorization header, a client certificate, or both. */
export interface Credentials {
  readonly authorization?: string
  readonly cert?: string
  readonly key?: string
}

export interface Renewable<T> {
  get(): T | Promise<T>
  /** Makes the next `get` fetch the value again. Call it when the cluster has rejected the current value. */
  invalidate(): void
}

export interface Expiring<T> {
  readonly value: T
  /** In milliseconds since 1970. */
  readonly expiresAt: number
}

export const constant = <T>(value: T): Renewable<T> => ({ get: () => value, invalidate() {} })

/** Caches a value until it expires. Callers that arrive during a fetch share it, and a failure is not cached. */
export function cached<T>(fetch: () => Promise<Expiring<T>>, first?: Expiring<T>): Renewable<T> {
  let current = first
  let fetching: Promise<T> | undefined
  return {
    get() {
      if (current && Date.now() < current.expiresAt) return current.value
      fetching ??= fetch()
        .then((fetched) => {
          current = fetched
          return fetched.value
        })
        .finally(() => (fetching = undefined))
      return fetching
    },
    invalidate() {
      current = undefined
    },
  }
}

/** Caches a file's text. The first read happens immediately, so that a wrong path stops the proxy from starting. */
export function fileContent(path: string): Renewable<string> {
  const read = (): Expiring<string> => ({ value: readText(path).trim(), expiresAt: Date.now() + FILE_TTL_MS })
  return cached(async () => read(), read())
}

/** Builds credentials from other renewable values, which are all invalidated together. */
export function combined(
  parts: readonly Renewable<unknown>[],
  get: () => Promise<Credentials>,
): Renewable<Credentials> {
  return {
    get,
    invalidate() {
      for (const part of parts) part.invalidate()
    },
  }
}
