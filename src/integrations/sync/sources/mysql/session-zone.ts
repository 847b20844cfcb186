// Finds the time zone in which the server writes TIMESTAMP values.
//
// The session is not simply switched to UTC, because that would change how NOW() compares with a DATETIME column. The
// server names its system zone only by an abbreviation, so this module asks it for the zone's offsets instead.

import { parseFixedOffset, type TimeZone } from '../../../../cel/calendar.js'

/** Time zones change their offset only on a quarter of an hour. */
const STEP_SECONDS = 900
/** The search covers BASE × BASE spans of BASE steps each, which reaches from 1970 to 2066. */
const BASE = 150

const offsetSql = (time: string): string => `(TIMESTAMPDIFF(SECOND, '1970-01-01', FROM_UNIXTIME(${time})) - (${time}))`

/**
 * Returns a query for each time at which the offset changes, with the new offset. The query first finds the spans whose
 * two ends have different offsets, and then tries each step within them.
 */
function changesSql(): string {
  const numbers = `(${Array.from({ length: BASE }, (_, n) => `SELECT ${n} AS n`).join(' UNION ALL ')})`
  const span = BASE * STEP_SECONDS
  const start = `(a.n * ${BASE} + b.n) * ${span}`
  const time = `spans.start + (c.n + 1) * ${STEP_SECONDS}`
  return `SELECT ${time}, ${offsetSql(time)} FROM (
      SELECT DISTINCT ${start} AS start FROM ${numbers} a, ${numbers} b
      WHERE ${offsetSql(start)} <> ${offsetSql(`${start} + ${span}`)}
    ) spans, ${numbers} c
    WHERE ${offsetSql(time)} <> ${offsetSql(`${time} - ${STEP_SECONDS}`)} ORDER BY 1`
}

export async function readSessionZone(queryRows: (sql: string) => Promise<unknown[][]>): Promise<TimeZone> {
  const [[name, first]] = await queryRows(
    `SELECT IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone), ${offsetSql('0')}`,
  )
  const changes = parseFixedOffset(String(name)) === undefined ? await queryRows(changesSql()) : []
  const latestFirst = changes.map(([time, offset]) => [Number(time) * 1000, Number(offset)]).reverse()
  return (epochMs) => latestFirst.find(([sinceMs]) => sinceMs <= epochMs)?.[1] ?? Number(first)
}
