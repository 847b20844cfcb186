// Converts between CEL timestamps and the text in which databases write times, to the microsecond.

import { create } from '@bufbuild/protobuf'
import { type Timestamp, TimestampSchema } from '@bufbuild/protobuf/wkt'
import type { TimeZone } from '../../../cel/calendar.js'
import type { CelInput } from '../../../cel/dialects/sync/index.js'

const TIME = /^(\d{4}-\d\d-\d\d)(?: (\d\d:\d\d:\d\d)(?:\.(\d+))?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?)?$/

export const UTC: TimeZone = () => 0

/**
 * Returns a timestamp. A time without an offset is read in `zone`. Text that is not a valid time, such as `infinity` or
 * `0000-00-00`, is returned as it is.
 */
export function parseTime(text: string, zone: TimeZone = UTC): CelInput {
  const [, day, clock = '00:00:00', fraction = '', sign, hours, minutes = 0, seconds = 0] = TIME.exec(text) ?? []
  const wallMs = Date.parse(`${day}T${clock}Z`)
  // MySQL can store 30 February, which `Date` would roll over into March.
  if (Number.isNaN(wallMs) || new Date(wallMs).getUTCDate() !== Number(day.slice(-2))) return text
  const offset = sign
    ? Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
    : zone(wallMs - 1000 * zone(wallMs))
  return create(TimestampSchema, {
    seconds: BigInt(wallMs / 1000 - offset),
    nanos: Number(fraction.slice(0, 9).padEnd(9, '0')),
  })
}

/** Formats a time as RFC 3339 in UTC, with three decimals, or with six or nine if it needs them. */
export function formatTime({ seconds, nanos }: Pick<Timestamp, 'seconds' | 'nanos'>): string {
  const fraction = String(nanos)
    .padStart(9, '0')
    .replace(/(000){1,2}$/, '')
  return new Date(Number(seconds) * 1000).toISOString().replace('000Z', `${fraction}Z`)
}
