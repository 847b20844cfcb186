// Timestamps and durations: range checks, parsing and formatting, and accessor methods such as `getHours`.

import {
  DURATION_UNITS,
  findTimeZone,
  NANOS_PER_SECOND,
  parseFixedOffset,
  TIMESTAMP_FIELDS,
  type TimeZone,
} from '../calendar.js'
import { charge, memoizePerEvaluation } from '../meter.js'
import { MAX_INT, MIN_INT } from '../numbers.js'
import { Duration, ErrorValue, noOverloadError, type Result, Timestamp, type Value } from '../values.js'

export const YEAR_ONE_NANOS: bigint = -62_135_596_800n * NANOS_PER_SECOND
const YEAR_10000_NANOS = 253_402_300_800n * NANOS_PER_SECOND
const NANOS_PER_MS = 1_000_000n

const TIMESTAMP_RANGE = new ErrorValue('timestamp out of range')
const DURATION_RANGE = new ErrorValue('duration out of range')
const UNKNOWN_ZONE = new ErrorValue('unknown time zone')

const MAX_ZONE_CHARACTERS = 64
const ZONE_LOAD_STEPS = 30_000
const ZONE_LOOKUP_STEPS = 400

/** What Go accepts as RFC 3339. That includes an hour of one digit, a decimal comma, and offsets up to `24:60`. */
const GO_TIMESTAMP = /^(\d{4}-\d\d-\d\d)T(\d\d?)(:\d\d:\d\d)(?:[.,](\d+))?(?:Z|([+-])([01]\d|2[0-4]):([0-5]\d|60))$/
/** The narrower form that the function `timestamp()` also requires. A value in a context needs only the form above. */
export const STRICT_TIMESTAMP = /^[\d-]{10}T\d\d:[\d:.]+(?:Z|[+-](?:[01]\d|2[0-3]):[0-5]\d)$/

export function checkedTimestamp(nanos: bigint, offset?: number): Timestamp | ErrorValue {
  charge(12)
  return nanos >= YEAR_ONE_NANOS && nanos < YEAR_10000_NANOS ? new Timestamp(nanos, offset) : TIMESTAMP_RANGE
}

export function checkedDuration(nanos: bigint): Duration | ErrorValue {
  charge(12)
  return nanos >= MIN_INT && nanos <= MAX_INT ? new Duration(nanos) : DURATION_RANGE
}

/** As in SpiceDB, the result may lie a little outside the range that arithmetic allows. */
export function parseTimestamp(text: string): Timestamp | undefined {
  const parts = GO_TIMESTAMP.exec(text)
  if (!parts) return undefined
  const [, day, hour, rest, fraction = '', sign, hours, minutes] = parts
  const local = `${day}T${hour.padStart(2, '0')}${rest}`
  const date = new Date(`${local}Z`)
  // `Date` would roll 30 February over into March.
  if (Number.isNaN(date.getTime()) || !date.toISOString().startsWith(local)) return undefined
  const offset = sign ? (sign === '-' ? -60 : 60) * (Number(hours) * 60 + Number(minutes)) : undefined
  const seconds = BigInt(date.getTime() / 1000 - (offset ?? 0))
  return new Timestamp(seconds * NANOS_PER_SECOND + BigInt(fraction.slice(0, 9).padEnd(9, '0')), offset)
}

/** Returns the number of whole units since 1970, rounded down. `unit` is in nanoseconds. */
export function unitsSinceEpoch({ nanos }: Timestamp, unit: bigint): bigint {
  return (nanos < 0n ? nanos - unit + 1n : nanos) / unit
}

const padded = (value: number | bigint, digits: number): string => String(value).padStart(digits, '0')

export function formatTimestamp(timestamp: Timestamp): string {
  const { nanos, offsetSeconds = 0 } = timestamp
  const seconds = unitsSinceEpoch(timestamp, NANOS_PER_SECOND)
  const local = new Date((Number(seconds) + offsetSeconds) * 1000).toISOString().replace(/^(?:\+|(-))0{1,2}/, '$1')
  const fraction = `.${padded(nanos - seconds * NANOS_PER_SECOND, 9)}`.replace(/\.?0*$/, '')
  const minutes = Math.abs(offsetSeconds) / 60
  const zone = `${offsetSeconds < 0 ? '-' : '+'}${padded(Math.floor(minutes / 60), 2)}:${padded(minutes % 60, 2)}`
  return local.slice(0, -'.000Z'.length) + fraction + (offsetSeconds === 0 ? 'Z' : zone)
}

const loadTimeZone = memoizePerEvaluation((name: string): number | TimeZone | null => {
  charge(100 + name.length)
  // Go parses the hours and the minutes of an offset as any integer, so they may have extra zeros or a sign.
  const offset = parseFixedOffset(name.replace(/^([+-]?)0*(\d\d?):(?:\+?0*(\d\d?)|-0*(0))$/, '$1$2:$3$4'))
  if (offset !== undefined) return offset
  if (name === 'Local') return (epochMs: number): number => Math.round(-60 * new Date(epochMs).getTimezoneOffset())
  charge(ZONE_LOAD_STEPS)
  return name.length > MAX_ZONE_CHARACTERS ? null : findTimeZone(name)
})

/** Builds an accessor method such as `getHours`, which applies to a timestamp or a duration. */
export function timeField(name: string): (time: Value, zone?: Value) => Result {
  const [read, unit] = [TIMESTAMP_FIELDS[name], DURATION_UNITS[name]]
  return (time: Value, zoneName?: Value): Result => {
    charge(8)
    if (time instanceof Duration && unit && zoneName === undefined) return time.nanos / unit
    if (zoneName !== undefined && typeof zoneName !== 'string') return noOverloadError(name, time, zoneName)
    if (!(time instanceof Timestamp)) return noOverloadError(name, time)
    const zone = zoneName === undefined ? 0 : loadTimeZone(zoneName)
    if (zone === null) return UNKNOWN_ZONE
    charge(typeof zone === 'number' ? 50 : ZONE_LOOKUP_STEPS)
    const epochMs = Number(unitsSinceEpoch(time, NANOS_PER_MS))
    return BigInt(read(new Date(epochMs + 1000 * (typeof zone === 'number' ? zone : zone(epochMs)))))
  }
}
