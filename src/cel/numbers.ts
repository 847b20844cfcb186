// The ranges of CEL's numeric types, and their conversion to and from decimal text. Each parser returns undefined for
// text that is malformed or out of range.

export const MAX_INT = 2n ** 63n - 1n
export const MIN_INT = -(2n ** 63n)
export const MAX_UINT = 2n ** 64n - 1n

const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/

export function saturate(value: bigint, min: bigint, max: bigint): bigint {
  if (value < min) return min
  if (value > max) return max
  return value
}

/** Returns `value * 2 ** power`. The power is applied in two halves, because `2 ** power` alone may be out of range. */
export function timesPowerOfTwo(value: number, power: number): number {
  const half = Math.trunc(power / 2)
  return value === 0 ? value : value * 2 ** half * 2 ** (power - half)
}

export function parseInt64(text: string): bigint | undefined {
  const value = /^[+-]?0*\d{1,19}$/.test(text) ? BigInt(text) : undefined
  return value !== undefined && value >= MIN_INT && value <= MAX_INT ? value : undefined
}

export function parseUint64(text: string): bigint | undefined {
  const value = /^0*\d{1,20}$/.test(text) ? BigInt(text) : undefined
  return value !== undefined && value <= MAX_UINT ? value : undefined
}

export function parseDouble(text: string): number | undefined {
  if (DECIMAL.test(text)) return Number.isFinite(Number(text)) ? Number(text) : undefined
  if (/^[+-]?inf(?:inity)?$/i.test(text)) return text[0] === '-' ? -Infinity : Infinity
  return /^nan$/i.test(text) ? Number.NaN : undefined
}

/** Returns the shortest text for a double, as Go's `%g` writes it. */
export function formatDouble(value: number): string {
  if (Number.isNaN(value)) return 'NaN'
  if (!Number.isFinite(value)) return value > 0 ? '+Inf' : '-Inf'
  if (Object.is(value, -0)) return '-0'
  const [digits, power] = value.toExponential().split('e')
  return Number(power) >= -4 && Number(power) < 6
    ? String(value)
    : `${digits}e${power[0]}${power.slice(1).padStart(2, '0')}`
}
