// Parses durations in Go's notation, which SpiceDB uses in flags and caveats, and states the longest delay of a timer.

/** A timer that is given a longer delay fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1

const NANOS_PER_UNIT: Readonly<Record<string, bigint>> = {
  ns: 1n,
  us: 1_000n,
  µs: 1_000n,
  μs: 1_000n,
  ms: 1_000_000n,
  s: 1_000_000_000n,
  m: 60_000_000_000n,
  h: 3_600_000_000_000n,
}
const MAX_CHARACTERS = 256

/**
 * Converts the digits after the decimal point. It rounds as Go does: Go keeps the digits that fit in 63 bits, and
 * multiplies in floating point.
 */
function fractionNanos(digits: string, unit: bigint): bigint {
  let [kept, scale] = [0n, 1]
  for (const digit of digits) {
    const longer = kept * 10n + BigInt(digit)
    if (longer > 2n ** 63n) break
    kept = longer
    scale *= 10
  }
  return BigInt(Math.trunc(Number(kept) * (Number(unit) / scale)))
}

/** Parses a duration such as `1h30m` or `-1.5s`. Returns undefined if it is malformed or does not fit in 64 bits. */
export function parseDurationNanos(text: string): bigint | undefined {
  const unsigned = text.replace(/^[+-]/, '')
  if (unsigned === '0') return 0n
  if (unsigned === '' || unsigned.length > MAX_CHARACTERS) return undefined
  const part = /(?=\.?\d)(\d*)(?:\.(\d*))?(ns|us|µs|μs|ms|s|m|h)/y
  let nanos = 0n
  while (part.lastIndex < unsigned.length) {
    const match = part.exec(unsigned)
    if (!match) return undefined
    const [, whole, fraction = '', unit] = match
    nanos += BigInt(whole) * NANOS_PER_UNIT[unit] + fractionNanos(fraction, NANOS_PER_UNIT[unit])
  }
  const signed = text.startsWith('-') ? -nanos : nanos
  return BigInt.asIntN(64, signed) === signed ? signed : undefined
}
