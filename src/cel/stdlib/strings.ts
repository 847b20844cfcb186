// Decodes and orders strings as CEL defines it, where JavaScript's defaults differ.

const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** Returns undefined for bytes that are not valid UTF-8. */
export function decodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    return decoder.decode(bytes)
  } catch {
    return undefined
  }
}

/** Compares by code point. JavaScript's own order puts surrogates below the code points from U+E000 upwards. */
export function compareStrings(left: string, right: string): number {
  let index = 0
  while (index < left.length && left.charCodeAt(index) === right.charCodeAt(index)) index++
  return (left.codePointAt(index) ?? -1) - (right.codePointAt(index) ?? -1)
}
