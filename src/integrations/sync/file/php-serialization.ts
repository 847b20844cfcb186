const MOST_DEPTH = 100

/** The text keys of an array that PHP has serialized, sorted. Its lengths count bytes. */
export function phpArrayKeys(serialized: string): string[] {
  const bytes = Buffer.from(serialized).toString('latin1')
  let at = 0

  function take(pattern: RegExp): string | undefined {
    pattern.lastIndex = at
    const match = pattern.exec(bytes)
    if (match) at = pattern.lastIndex
    return match ? (match[1] ?? '') : undefined
  }

  function expect(pattern: RegExp): string {
    const taken = take(pattern)
    if (taken === undefined) throw new Error(`this is not an array that PHP serialized (at byte ${at})`)
    return taken
  }

  function quoted(): string {
    const length = Number(expect(/(\d+):"/y))
    at += length
    const text = Buffer.from(bytes.slice(at - length, at), 'latin1').toString()
    expect(/"/y)
    return text
  }

  function members(depth: number): string[] {
    if (depth > MOST_DEPTH) throw new Error(`the PHP array is nested more than ${MOST_DEPTH} deep`)
    const keys: string[] = []
    for (let left = Number(expect(/:(\d+):\{/y)); left > 0; left--) {
      const key = value(depth)
      value(depth)
      if (key !== undefined) keys.push(key)
    }
    expect(/\}/y)
    return keys
  }

  /** Gives a string, and passes over anything else. */
  function value(depth: number): string | undefined {
    const kind = expect(/(s:|O:|a|N;|[bidrR]:[^;]*;)/y)
    const text = kind === 's:' || kind === 'O:' ? quoted() : undefined
    if (kind === 'a' || kind === 'O:') members(depth + 1)
    if (kind !== 's:') return undefined
    expect(/;/y)
    return text
  }

  expect(/a/y)
  return members(0).sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
}

export function phpArrayOf(keys: readonly string[]): string {
  const distinct = [...new Set(keys)]
  return `a:${distinct.length}:{${distinct.map((key) => `s:${Buffer.byteLength(key)}:"${key}";b:1;`).join('')}}`
}
