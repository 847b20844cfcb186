/** Remembers the results of `compute` while their weights add up to at most `capacity`, dropping the oldest first. */
export function boundedCache<Value>(
  capacity: number,
  compute: (key: string) => Value,
  weightOf: (key: string) => number = (): number => 1,
): (key: string) => Value {
  const results = new Map<string, Value>()
  let weight = 0
  return (key: string): Value => {
    const known = results.get(key)
    if (known !== undefined) return known
    const result = compute(key)
    results.set(key, result)
    weight += weightOf(key)
    for (const oldest of results.keys()) {
      if (weight <= capacity) break
      results.delete(oldest)
      weight -= weightOf(oldest)
    }
    return result
  }
}
