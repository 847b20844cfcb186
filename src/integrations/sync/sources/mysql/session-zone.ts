// Finds the time zone in which the server writes TIMESTAMP values.
//
// The session is not switched to UTC, as that would change what NOW() means beside a DATETIME column. And the server
// names its system's zone only by an abbreviation, so it is asked for the zone's offsets instead.
import { fixedOffset, type Zone } from '../../../../cel/calendar.js'

/** Zones change their offset on a quarter of an hour. */
const STEP_SECONDS = 900
/** The search tries this number squared of spans, each of this many steps, which reaches from 1970 to 2066. */
const BASE = 150

const offsetAt = (time: string): string => `(TIMESTAMPDIFF(SECOND, '1970-01-01', FROM_UNIXTIME(${time})) - (${time}))`

/** Gives each time at which the offset changes, with the new offset. */
function changesSql(): string {
  const numbers = `(${Array.from({ length: BASE }, (_, n) => `SELECT ${n} AS n`).join(' UNION ALL ')})`
  const span = BASE * STEP_SECONDS
  const start = `(a.n * ${BASE} + b.n) * ${span}`
  const time = `spans.start + (c.n + 1) * ${STEP_SECONDS}`
  return `SELECT ${time}, ${offsetAt(time)} FROM (
      SELECT DISTINCT ${start} AS start FROM ${numbers} a, ${numbers} b
      WHERE ${offsetAt(start)} <> ${offsetAt(`${start} + ${span}`)}
    ) spans, ${numbers} c
    WHERE ${offsetAt(time)} <> ${offsetAt(`${time} - ${STEP_SECONDS}`)} ORDER BY 1`
}

export async function sessionZone(rowsOf: (sql: string) => Promise<unknown[][]>): Promise<Zone> {
  const [[name, first]] = await rowsOf(
    `SELECT IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone), ${offsetAt('0')}`,
  )
  const changes = fixedOffset(String(name)) === undefined ? await rowsOf(changesSql()) : []
  const latestFirst = changes.map(([time, offset]) => [Number(time) * 1000, Number(offset)]).reverse()
  return (epochMs) => latestFirst.find(([sinceMs]) => sinceMs <= epochMs)?.[1] ?? Number(first)
}
