// Reads and writes arrays in the format of PHP's `serialize`, which is how WordPress stores a user's roles. Expressions
// call these as `phpDeserializeStringArray` and `phpSerializeStringArray`.

const MAX_DEPTH = 100

/** Returns the string keys of a serialized array, sorted. The lengths in the format count bytes, not characters. */
export function parsePhpArrayKeys(serialized: string): string[] {
  const bytes = Buffer.from(serialized).toString('latin1')
  let position = 0

  function tryMatch(pattern: RegExp): string | undefined {
    pattern.lastIndex = position
    const match = pattern.exec(bytes)
    if (match) position = pattern.lastIndex
    return match ? (match[1] ?? '') : undefined
  }

  function expect(pattern: RegExp): string {
    const matched = tryMatch(pattern)
    if (matched === undefined) throw new Error(`this is not an array that PHP serialized (at byte ${position})`)
    return matched
  }

  function readString(): string {
    const length = Number(expect(/(\d+):"/y))
    position += length
    const text = Buffer.from(bytes.slice(position - length, position), 'latin1').toString()
    expect(/"/y)
    return text
  }

  function readMembers(depth: number): string[] {
    if (depth > MAX_DEPTH) throw new Error(`the PHP array is nested more than ${MAX_DEPTH} deep`)
    const keys: string[] = []
    for (let remaining = Number(expect(/:(\d+):\{/y)); remaining > 0; remaining--) {
      const key = readValue(depth)
      readValue(depth)
      if (key !== undefined) keys.push(key)
    }
    expect(/\}/y)
    return keys
  }

  /** Reads one value. Returns it if it is a string, and otherwise skips it. */
  function readValue(depth: number): string | undefined {
    const kind = expect(/(s:|O:|a|N;|[bidrR]:[^;]*;)/y)
    const text = kind === 's:' || kind === 'O:' ? readString() : undefined
    if (kind === 'a' || kind === 'O:') readMembers(depth + 1)
    if (kind !== 's:') return undefined
    expect(/;/y)
    return text
  }

  expect(/a/y)
  return readMembers(0).sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
}

/** Serializes an array that maps each key to `true`. */
export function serializePhpArray(keys: readonly string[]): string {
  const distinct = [...new Set(keys)]
  return `a:${distinct.length}:{${distinct.map((key) => `s:${Buffer.byteLength(key)}:"${key}";b:1;`).join('')}}`
}
