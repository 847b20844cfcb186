// Turns the values that mysql2 reads into those of a row.
import type { FieldPacket } from 'mysql2'
import type { Zone } from '../../../../cel/calendar.js'
import { quote } from '../../../../model/errors.js'
import { type Ambiguity, type RowMaker, rowMaker, type TextKind } from '../rows.js'
import { timeOf } from '../times.js'

/** The protocol's numbers for types of column. */
const INTEGERS = [1, 2, 3, 8, 9, 13]
const FLOAT = 4
const TIMESTAMP = 7
const DATES = [10, 12, 14]
const BIT = 16
const DECIMALS = [0, 246]
const JSON_TYPE = 245
const BINARY_FLAG = 128
const LOCAL_CLOCK = /\b(NOW|SYSDATE|CURDATE|FROM_UNIXTIME)\s*\(|\b(CURRENT_(TIMESTAMP|DATE)|LOCALTIME(STAMP)?)\b/i
const HALF_YEAR_MS = 183 * 24 * 3600 * 1000

export interface Zones {
  /** That of DATETIME and DATE values, which the DSN gives. */
  readonly datetime: Zone
  /** That of TIMESTAMP values, which is the session's. */
  readonly timestamp: Zone
}

/** The shortest decimal that gives the same FLOAT, so that a stored 0.1 equals 0.1. */
function shortestFloat(value: number): number {
  for (let digits = 1; digits < 9; digits++) {
    const short = Number(value.toPrecision(digits))
    if (Math.fround(short) === value) return short
  }
  return value
}

/**
 * A BIT column comes as bytes. But some expressions over one, such as IFNULL, come as decimal digits under the same type,
 * and nothing says which. The reading that fits the column's width is taken.
 */
function bitsOf(bytes: Buffer, { name, columnLength = 64, orgTable, flags }: FieldPacket): bigint {
  const [asBytes, text] = [BigInt(`0x0${bytes.toString('hex')}`), bytes.toString('latin1')]
  const fits = (value: bigint): boolean => value >> BigInt(columnLength) === 0n
  if (!/^(0|[1-9]\d*)$/.test(text) || !fits(BigInt(text))) return asBytes
  if (bytes.length !== Math.ceil(columnLength / 8) || !fits(asBytes)) return BigInt(text)
  if (orgTable && !(Number(flags) & BINARY_FLAG)) return asBytes
  throw new Error(`the server sends the computed BIT column ${quote(name)} ambiguously; add \`+ 0\` to it in the query`)
}

/** The converter is not called for NULL. */
function converterOf(column: FieldPacket, zones: Zones | undefined): (value: never) => unknown {
  const { columnType = 0 } = column
  if (INTEGERS.includes(columnType)) return BigInt
  if (columnType === FLOAT) return shortestFloat
  if (columnType === BIT) return (bytes: Buffer) => bitsOf(bytes, column)
  if (zones && columnType === TIMESTAMP) return (text: string) => timeOf(text, zones.timestamp)
  if (zones && DATES.includes(columnType)) return (text: string) => timeOf(text, zones.datetime)
  return (value) => value
}

function textKindOf(column: FieldPacket): TextKind | undefined {
  // MariaDB sends JSON as text, and marks it apart from its type.
  if (column.columnType === JSON_TYPE || (column as { extendedFormat?: string }).extendedFormat === 'json')
    return 'json'
  return DECIMALS.includes(column.columnType ?? -1) ? 'decimal' : undefined
}

/** How a session's times are read. */
export interface Clock {
  readonly zones: Zones
  /** What NOW() gives throughout the session. */
  readonly now: string
}

function zonesAgree({ datetime, timestamp }: Zones): boolean {
  const now = Date.now()
  return [now, now + HALF_YEAR_MS].every((time) => datetime(time) === timestamp(time))
}

/**
 * The server computes a time such as NOW() in the session's zone, but sends it as a DATETIME, which is read in `loc`.
 * Unless the two zones agree, such a time cannot be compared with a TIMESTAMP. This gives the function that finds these
 * pairs in a row. A view reports NOW() as a stored column, so a value that equals the session's NOW() counts as computed too.
 */
function zoneAmbiguities(
  sql: string,
  columns: readonly FieldPacket[],
  now: string,
): (values: readonly unknown[]) => Ambiguity[] {
  const computesInUtc = /\bUTC_(TIMESTAMP|DATE)\b/i.test(sql) && !LOCAL_CLOCK.test(sql)
  const instants = columns.filter(({ columnType }) => columnType === TIMESTAMP)
  const isLocal = ({ columnType = 0, orgTable }: FieldPacket, value: unknown): boolean =>
    DATES.includes(columnType) && ((!orgTable && !computesInUtc) || String(value).startsWith(now))
  return (values) =>
    columns
      .filter((column, index) => isLocal(column, values[index]))
      .flatMap(({ name }) =>
        instants.map((instant) => ({
          columns: [name, instant.name],
          reason: `the computed time ${quote(name)} is ambiguous beside the TIMESTAMP ${quote(instant.name)}; set \`time_zone\` in the DSN to the zone of \`loc\`, which by default is \`time_zone=%2B00:00\``,
        })),
      )
}

/** Gives the function that makes each row of one query. Without `clock`, times stay text. */
export function mysqlRowMaker(sql: string, columns: readonly FieldPacket[], clock: Clock | undefined): RowMaker {
  const converters = columns.map((column) => converterOf(column, clock?.zones))
  const rowOf = rowMaker(
    sql,
    columns.map((column) => ({ name: column.name, textKind: textKindOf(column) })),
  )
  const mayDiffer = clock && columns.some(({ columnType }) => columnType === TIMESTAMP) && !zonesAgree(clock.zones)
  const ambiguitiesIn = mayDiffer ? zoneAmbiguities(sql, columns, clock.now) : undefined
  return (values) => {
    const row = rowOf(values.map((value, index) => (value === null ? null : converters[index](value as never))))
    const found = ambiguitiesIn?.(values)
    if (found?.length) row.ambiguities = [...(row.ambiguities ?? []), ...found]
    return row
  }
}
