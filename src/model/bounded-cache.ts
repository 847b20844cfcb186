// Memoisation with a size limit, for results whose keys come from users.

/**
 * Wraps `compute` in a cache. When the keys' weights add up to more than `capacity`, the oldest entries are dropped.
 */
export function boundedCache<Value>(
  capacity: number,
  compute: (key: string) => Value,
  weigh: (key: string) => number = (): number => 1,
): (key: string) => Value {
  const results = new Map<string, Value>()
  let weight = 0
  return (key: string): Value => {
    const cached = results.get(key)
    if (cached !== undefined) return cached
    const result = compute(key)
    results.set(key, result)
    weight += weigh(key)
    for (const oldest of results.keys()) {
      if (weight <= capacity) break
      results.delete(oldest)
      weight -= weigh(oldest)
    }
    return result
  }
}
