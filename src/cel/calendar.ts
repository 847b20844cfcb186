// Time zones, and the fields and text of CEL's times.
import { boundedCache } from '../model/bounded-cache.js'

export const NANOS_PER_SECOND = 1_000_000_000n
const DAY_MS = 86_400_000

/** ICU knows more, such as `IST` and `PST`, which mean different zones to different people. */
const THREE_LETTER_ZONES = new Set('CET EET EST GMT HST MET MST PRC ROC ROK UCT WET'.split(' '))

/** The words in IANA's names of zones that are not written with one capital and then small letters. */
const IRREGULAR_WORDS = new Map(
  `ACT au BajaNorte BajaSur CDT CET CHAT ComodRivadavia CST DeNoronha DumontDUrville EasterIsland EDT EET es EST GB GMT HST
  IN LHI McMurdo MDT MET MST NSW NZ of PDT PRC PST ROC ROK SU UCT US UTC WET`
    .split(/\s+/)
    .map((word) => [word.toLowerCase(), word]),
)

/** ICU ignores case, and keeps names that IANA has dropped. */
function isSpelledAsInIana(zone: string): boolean {
  if (/^System|Pacific-New|East-Sask/.test(zone) || (zone.length === 3 && !THREE_LETTER_ZONES.has(zone))) return false
  const respell = (word: string): string => IRREGULAR_WORDS.get(word) ?? word[0].toUpperCase() + word.slice(1)
  return /^[A-Z]/.test(zone) && zone === zone.toLowerCase().replace(/[a-z]+/g, respell)
}

/** Gives the seconds by which a zone is ahead of UTC at a time. */
export type Zone = (epochMs: number) => number

function toSeconds([, sign, hours = '0', minutes = '0', seconds = '0']: readonly string[]): number {
  return (sign === '-' ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds))
}

/** The seconds of a zone such as `+05:30` or `UTC`; undefined for any other. */
export function fixedOffset(zone: string): number | undefined {
  if (zone === '' || zone === 'UTC') return 0
  const parts = /^([+-]?)(\d\d?):([0-5]?\d)$/.exec(zone)
  return parts && Number(parts[2]) < 24 ? toSeconds(parts) : undefined
}

/** A zone of the IANA database, or null. */
export const namedZone = boundedCache(128, (timeZone: string): Zone | null => {
  if (!isSpelledAsInIana(timeZone)) return null
  try {
    const { format } = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' })
    return (epochMs: number): number => toSeconds(/([+-])(\d\d):(\d\d)(?::(\d\d))?$/.exec(format(epochMs)) ?? [])
  } catch {
    return null
  }
})

/** Each reads a date whose UTC fields are those of a wall clock. */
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

/** The nanoseconds in the unit that each method of a duration counts. */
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
