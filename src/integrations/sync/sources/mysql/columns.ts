// Converts the values that mysql2 returns into the types that expressions work with: integers, floats, BIT values and
// times.

import type { FieldPacket } from 'mysql2'
import type { TimeZone } from '../../../../cel/calendar.js'
import { quote } from '../../../../model/errors.js'
import { type Ambiguity, createRowBuilder, type RowBuilder, type TextKind } from '../rows.js'
import { parseTime } from '../times.js'

/** The MySQL protocol's numbers for column types. */
const INTEGER_TYPES = [1, 2, 3, 8, 9, 13]
const FLOAT_TYPE = 4
const TIMESTAMP_TYPE = 7
const DATE_TYPES = [10, 12, 14]
const BIT_TYPE = 16
const DECIMAL_TYPES = [0, 246]
const JSON_TYPE = 245
const BINARY_FLAG = 128
const LOCAL_CLOCK = /\b(NOW|SYSDATE|CURDATE|FROM_UNIXTIME)\s*\(|\b(CURRENT_(TIMESTAMP|DATE)|LOCALTIME(STAMP)?)\b/i
const HALF_YEAR_MS = 183 * 24 * 3600 * 1000

export interface Zones {
  /** The zone of DATETIME and DATE values, which is `loc` in the DSN. */
  readonly datetime: TimeZone
  /** The zone of TIMESTAMP values, which is the session's zone. */
  readonly timestamp: TimeZone
}

/** Returns the shortest decimal that rounds to the same FLOAT, so that a stored 0.1 equals 0.1. */
function shortestFloat(value: number): number {
  for (let digits = 1; digits < 9; digits++) {
    const short = Number(value.toPrecision(digits))
    if (Math.fround(short) === value) return short
  }
  return value
}

/**
 * Reads a BIT value. A BIT column arrives as bytes, but some expressions over one, such as IFNULL, arrive as decimal
 * digits with the same column type. This takes the reading that fits the column's width. If both fit and the column is
 * computed, it throws.
 */
function parseBits(bytes: Buffer, { name, columnLength = 64, orgTable, flags }: FieldPacket): bigint {
  const [asBytes, text] = [BigInt(`0x0${bytes.toString('hex')}`), bytes.toString('latin1')]
  const fits = (value: bigint): boolean => value >> BigInt(columnLength) === 0n
  if (!/^(0|[1-9]\d*)$/.test(text) || !fits(BigInt(text))) return asBytes
  if (bytes.length !== Math.ceil(columnLength / 8) || !fits(asBytes)) return BigInt(text)
  if (orgTable && !(Number(flags) & BINARY_FLAG)) return asBytes
  throw new Error(`the server sends the computed BIT column ${quote(name)} ambiguously; add \`+ 0\` to it in the query`)
}

/** The converter is not called for NULL. */
function createConverter(column: FieldPacket, zones: Zones | undefined): (value: never) => unknown {
  const { columnType = 0 } = column
  if (INTEGER_TYPES.includes(columnType)) return BigInt
  if (columnType === FLOAT_TYPE) return shortestFloat
  if (columnType === BIT_TYPE) return (bytes: Buffer) => parseBits(bytes, column)
  if (zones && columnType === TIMESTAMP_TYPE) return (text: string) => parseTime(text, zones.timestamp)
  if (zones && DATE_TYPES.includes(columnType)) return (text: string) => parseTime(text, zones.datetime)
  return (value) => value
}

function columnTextKind(column: FieldPacket): TextKind | undefined {
  // MariaDB sends JSON with a text type, and marks it as JSON in a separate field.
  if (column.columnType === JSON_TYPE || (column as { extendedFormat?: string }).extendedFormat === 'json')
    return 'json'
  return DECIMAL_TYPES.includes(column.columnType ?? -1) ? 'decimal' : undefined
}

/** How a session's times are read. */
export interface SessionClock {
  readonly zones: Zones
  /** The value of NOW(), which is fixed for the session where the server allows that. */
  readonly now: string
}

function zonesAgree({ datetime, timestamp }: Zones): boolean {
  const now = Date.now()
  return [now, now + HALF_YEAR_MS].every((time) => datetime(time) === timestamp(time))
}

/**
 * Returns a function that finds the pairs of a computed time and a TIMESTAMP in a row.
 *
 * The server computes a time such as NOW() in the session's zone, but sends it as a DATETIME, which we read in `loc`.
 * While the two zones differ, comparing it with a TIMESTAMP would give a wrong result. A view reports NOW() as a stored
 * column, so a value that equals the session's NOW() also counts as computed.
 */
function createAmbiguityFinder(
  sql: string,
  columns: readonly FieldPacket[],
  now: string,
): (values: readonly unknown[]) => Ambiguity[] {
  const computesInUtc = /\bUTC_(TIMESTAMP|DATE)\b/i.test(sql) && !LOCAL_CLOCK.test(sql)
  const timestampColumns = columns.filter(({ columnType }) => columnType === TIMESTAMP_TYPE)
  const isLocal = ({ columnType = 0, orgTable }: FieldPacket, value: unknown): boolean =>
    DATE_TYPES.includes(columnType) && ((!orgTable && !computesInUtc) || String(value).startsWith(now))
  return (values) =>
    columns
      .filter((column, index) => isLocal(column, values[index]))
      .flatMap(({ name }) =>
        timestampColumns.map((timestampColumn) => ({
          columns: [name, timestampColumn.name],
          reason: `the computed time ${quote(name)} is ambiguous beside the TIMESTAMP ${quote(timestampColumn.name)}; set \`time_zone\` in the DSN to the zone of \`loc\`, which by default is \`time_zone=%2B00:00\``,
        })),
      )
}

/** Returns the function that builds each row of one query. Without `clock`, times stay text. */
export function createMysqlRowBuilder(
  sql: string,
  columns: readonly FieldPacket[],
  clock: SessionClock | undefined,
): RowBuilder {
  const converters = columns.map((column) => createConverter(column, clock?.zones))
  const buildRow = createRowBuilder(
    sql,
    columns.map((column) => ({ name: column.name, textKind: columnTextKind(column) })),
  )
  const mayDiffer = clock && columns.some(({ columnType }) => columnType === TIMESTAMP_TYPE) && !zonesAgree(clock.zones)
  const findAmbiguities = mayDiffer ? createAmbiguityFinder(sql, columns, clock.now) : undefined
  return (values) => {
    const row = buildRow(values.map((value, index) => (value === null ? null : converters[index](value as never))))
    const found = findAmbiguities?.(values)
    if (found?.length) row.ambiguities = [...(row.ambiguities ?? []), ...found]
    return row
  }
}
