// Time zones, and the calendar fields of timestamps and durations. Sync also uses the time zones, to read the times
// that a database writes without an offset.

import { boundedCache } from '../model/bounded-cache.js'

export const NANOS_PER_SECOND = 1_000_000_000n
const DAY_MS = 86_400_000

/**
 * The zone names of three letters that IANA defines. ICU also accepts others, such as `IST` and `PST`, which are
 * ambiguous.
 */
const THREE_LETTER_ZONES = new Set('CET EET EST GMT HST MET MST PRC ROC ROK UCT WET'.split(' '))

/** The words in IANA's zone names that are not spelled as one capital followed by lower-case letters. */
const IRREGULAR_WORDS = new Map(
  `ACT au BajaNorte BajaSur CDT CET CHAT ComodRivadavia CST DeNoronha DumontDUrville EasterIsland EDT EET es EST GB GMT HST
  IN LHI McMurdo MDT MET MST NSW NZ of PDT PRC PST ROC ROK SU UCT US UTC WET`
    .split(/\s+/)
    .map((word) => [word.toLowerCase(), word]),
)

/**
 * Whether a zone name is spelled as IANA spells it. ICU cannot tell, because it ignores case and keeps names that IANA
 * has dropped.
 */
function isIanaSpelling(zone: string): boolean {
  if (/^System|Pacific-New|East-Sask/.test(zone) || (zone.length === 3 && !THREE_LETTER_ZONES.has(zone))) return false
  const capitalize = (word: string): string => IRREGULAR_WORDS.get(word) ?? word[0].toUpperCase() + word.slice(1)
  return /^[A-Z]/.test(zone) && zone === zone.toLowerCase().replace(/[a-z]+/g, capitalize)
}

/** Returns the number of seconds by which the zone is ahead of UTC at the given time. */
export type TimeZone = (epochMs: number) => number

function toSeconds([, sign, hours = '0', minutes = '0', seconds = '0']: readonly string[]): number {
  return (sign === '-' ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
}

/** Returns the offset in seconds of a zone such as `+05:30` or `UTC`, or undefined for any other text. */
export function parseFixedOffset(zone: string): number | undefined {
  if (zone === '' || zone === 'UTC') return 0
  const parts = /^([+-]?)(\d\d?):([0-5]?\d)$/.exec(zone)
  return parts && Number(parts[2]) < 24 ? toSeconds(parts) : undefined
}

/** Returns the IANA time zone of this name, or null if there is none. */
export const findTimeZone = boundedCache(128, (timeZone: string): TimeZone | null => {
  if (!isIanaSpelling(timeZone)) return null
  try {
    const { format } = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' })
    return (epochMs: number): number => toSeconds(/([+-])(\d\d):(\d\d)(?::(\d\d))?$/.exec(format(epochMs)) ?? [])
  } catch {
    return null
  }
})

/**
 * The accessor methods of a timestamp. Each takes a date that has been shifted so that its UTC fields show local time.
 */
export const TIMESTAMP_FIELDS: Readonly<Record<string, (date: Date) => number>> = {
  getFullYear: (date) => date.getUTCFullYear(),
  getMonth: (date) => date.getUTCMonth(),
  getDate: (date) => date.getUTCDate(),
  getDayOfMonth: (date) => date.getUTCDate() - 1,
  getDayOfWeek: (date) => date.getUTCDay(),
  getDayOfYear: (date) => (date.getTime() - new Date(date).setUTCMonth(0, 1)) / DAY_MS,
  getHours: (date) => date.getUTCHours(),
  getMinutes: (date) => date.getUTCMinutes(),
  getSeconds: (date) => date.getUTCSeconds(),
  getMilliseconds: (date) => date.getUTCMilliseconds(),
}

/** The accessor methods of a duration, each with the length of its unit in nanoseconds. */
export const DURATION_UNITS: Readonly<Record<string, bigint | undefined>> = {
  getHours: 3600n * NANOS_PER_SECOND,
  getMinutes: 60n * NANOS_PER_SECOND,
  getSeconds: NANOS_PER_SECOND,
  getMilliseconds: 1_000_000n,
}

export function formatDuration(nanos: bigint): string {
  const seconds = Number(nanos / NANOS_PER_SECOND) + Number(nanos % NANOS_PER_SECOND) / 1e9
  return `${String(seconds).includes('e') ? seconds.toFixed(9).replace(/0+$/, '') : seconds}s`
}
