// The text forms of `google.protobuf.Timestamp` and `google.protobuf.Duration` in proto3 JSON.

export interface Time {
  readonly seconds: number
  readonly nanos: number
}

const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/
const EARLIEST_MS = Date.parse('0001-01-01T00:00:00Z')
const LATEST_MS = Date.parse('9999-12-31T23:59:59Z')

export function parseTimestamp(text: string): Time | undefined {
  const [, local, fraction = '', zone] = RFC_3339.exec(text) ?? []
  const ms = Date.parse(`${local}${zone}`)
  if (!(local && ms >= EARLIEST_MS && ms <= LATEST_MS)) return undefined
  // Reject impossible dates. `Date` would read 30 February as a day in March.
  if (!new Date(`${local}Z`).toISOString().startsWith(local)) return undefined
  return { seconds: ms / 1000, nanos: Number(fraction.padEnd(9, '0')) }
}

export function formatTimestamp({ seconds, nanos }: Time): string {
  return new Date(seconds * 1000).toISOString().replace('.000', formatFraction(nanos))
}

export function formatDuration({ seconds, nanos }: Time): string {
  return `${seconds < 0 || nanos < 0 ? '-' : ''}${Math.abs(seconds)}${formatFraction(Math.abs(nanos))}s`
}

/** Formats nanoseconds as a decimal fraction of 0, 3, 6 or 9 digits. */
function formatFraction(nanos: number): string {
  const groups = String(nanos).padStart(9, '0')
  if (nanos === 0) return ''
  return `.${groups.slice(0, nanos % 1e6 === 0 ? 3 : nanos % 1e3 === 0 ? 6 : 9)}`
}
