// Converts between CEL timestamps and the text in which databases write times, to the microsecond.
import type { CelInput } from '@bufbuild/cel'
import { create } from '@bufbuild/protobuf'
import { type Timestamp, TimestampSchema } from '@bufbuild/protobuf/wkt'
import type { Zone } from '../../../cel/calendar.js'

const TIME = /^(\d{4}-\d\d-\d\d)(?: (\d\d:\d\d:\d\d)(?:\.(\d+))?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?)?$/

export const UTC: Zone = () => 0

/** A time without an offset is read in `zone`. What is no time, such as `infinity` or `0000-00-00`, stays text. */
export function timeOf(text: string, zone: Zone = UTC): CelInput {
  const [, day, clock = '00:00:00', fraction = '', sign, hours, minutes = 0, seconds = 0] = TIME.exec(text) ?? []
  const wallMs = Date.parse(`${day}T${clock}Z`)
  // Date rolls 30 February, which MySQL can store, over into March.
  if (Number.isNaN(wallMs) || new Date(wallMs).getUTCDate() !== Number(day.slice(-2))) return text
  const offset = sign
    ? Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
    : zone(wallMs - 1000 * zone(wallMs))
  return create(TimestampSchema, {
    seconds: BigInt(wallMs / 1000 - offset),
    nanos: Number(fraction.slice(0, 9).padEnd(9, '0')),
  })
}

/** RFC 3339 in UTC, with three decimals, or with six or nine if it needs them. */
export function textOfTime({ seconds, nanos }: Pick<Timestamp, 'seconds' | 'nanos'>): string {
  const fraction = String(nanos)
    .padStart(9, '0')
    .replace(/(000){1,2}$/, '')
  return new Date(Number(seconds) * 1000).toISOString().replace('000Z', `${fraction}Z`)
}
