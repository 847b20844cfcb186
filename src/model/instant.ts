// Timestamps with nanosecond precision, for relationship expiry. A `Date` holds only milliseconds, and a timestamp must
// read back exactly as it was written.

/** A point in time, exact to the nanosecond, from year 1 to year 9999. */
export interface Instant {
  readonly seconds: number
  readonly nanos: number
}

const FIRST_SECOND = -62_135_596_800
const LAST_SECOND = 253_402_300_799
const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)$/

export function isValidInstant({ seconds, nanos }: Instant): boolean {
  const whole = Number.isInteger(seconds) && Number.isInteger(nanos)
  return whole && seconds >= FIRST_SECOND && seconds <= LAST_SECOND && nanos >= 0 && nanos < 1e9
}

/** Converts to Unix milliseconds, rounding up, so that a relationship never expires before its time. */
export function instantToMs({ seconds, nanos }: Instant): number {
  return seconds * 1000 + Math.ceil(nanos / 1e6)
}

/** Parses an RFC 3339 timestamp. Returns undefined if it is malformed, or names a day that does not exist. */
export function parseInstant(text: string): Instant | undefined {
  const parts = RFC_3339.exec(text)
  if (!parts) return undefined
  const [, local, fraction = '', zone] = parts
  // Date.parse rolls 30 February over into March.
  const asUtc = new Date(`${local}Z`)
  if (Number.isNaN(asUtc.getTime()) || !asUtc.toISOString().startsWith(local)) return undefined
  const instant = { seconds: Date.parse(local + zone) / 1000, nanos: Number(fraction.slice(0, 9).padEnd(9, '0')) }
  return isValidInstant(instant) ? instant : undefined
}

export function formatInstant({ seconds, nanos }: Instant): string {
  const fraction = nanos === 0 ? '' : `.${String(nanos).padStart(9, '0').replace(/0+$/, '')}`
  return `${new Date(seconds * 1000).toISOString().slice(0, 19)}${fraction}Z`
}
