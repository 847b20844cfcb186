// Binds parameters for MySQL and MariaDB so that each keeps its type.
//
// mysql2 sends a bigint as text and a boolean as a number, and neither then equals the same value in JSON. So integers
// and booleans go into the statement as literals, which hold only digits, a minus, TRUE or FALSE.
import type { Timestamp } from '@bufbuild/protobuf/wkt'
import { invalid } from '../../../../model/options.js'
import { isTimestamp, type Statement, sqlOf } from '../source.js'
import { textOfTime } from '../times.js'
import type { Zones } from './columns.js'

/** The protocol's numbers for ENUM, SET and the string types. */
const TEXT_TYPES = [15, 247, 248, 249, 250, 251, 252, 253, 254]
/** MariaDB reports this type for every parameter. */
const UNKNOWN_TYPE = 6
const ILLEGAL_OPERAND_TYPES = 4078
/** The SQL before a parameter that is tested for equality, or that must be a JSON document. */
const BEFORE_TEXT = /((?<![<>:])=|<=?>|\bIN\s*\([^()]*|\bJSON_(CONTAINS|OVERLAPS)\s*\(([^()]|\([^()]*\))*)\s*$/i
const AFTER_TEXT = /^\s*(!?=|<=?>|(NOT\s+)?IN\b)/i

/** Gives the protocol's type that the server expects for each `?` of a statement. */
export type Describe = (sql: string) => Promise<readonly number[]>

/** The query may compare it with either kind of column, so the two zones must agree on it. */
function wallClockOf(time: Timestamp, { datetime, timestamp }: Zones): string {
  const epochMs = Number(time.seconds) * 1000
  if (datetime(epochMs) !== timestamp(epochMs))
    throw invalid(
      "a timestamp in `vars` is ambiguous while the session's time zone is not that of `loc`; set `loc` or `time_zone` in the DSN so that they agree",
    )
  const text = textOfTime({ seconds: time.seconds + BigInt(datetime(epochMs)), nanos: time.nanos })
  return text.replace('T', ' ').slice(0, -1)
}

/**
 * Whether MariaDB compares a parameter with a BIT column, the one type for which text does not stand in for an integer:
 * an index takes '1' for the byte 49. The server names the other side's type when it refuses to compare that with a row.
 */
function meetsBit(statement: Statement, index: number, describe: Describe): Promise<boolean> {
  return describe(sqlOf(statement, (each) => (each === index ? ' ROW(0, 0) ' : '?'))).then(
    () => false,
    (error) => {
      if (error.sqlState === undefined) throw error
      return error.errno === ILLEGAL_OPERAND_TYPES && /\bbit\b/.test(error.message)
    },
  )
}

/**
 * The indexes of the integers that must be sent as text all the same. MySQL would otherwise turn a text column into
 * numbers to test it for equality, so that 7 would match `07` and `7abc`, and an ENUM by its position.
 */
async function integersMeetingText(statement: Statement, describe: Describe): Promise<number[]> {
  const { fragments, parameters } = statement
  const candidates = [...parameters.keys()].filter(
    (index) =>
      typeof parameters[index] === 'bigint' &&
      (BEFORE_TEXT.test(fragments.slice(0, index + 1).join('?')) || AFTER_TEXT.test(fragments[index + 1])),
  )
  if (candidates.length === 0) return []
  const expected = await describe(sqlOf(statement, () => '?'))
  const indexes: number[] = []
  for (const index of candidates) {
    const type = expected[index]
    if (type === UNKNOWN_TYPE ? !(await meetsBit(statement, index, describe)) : TEXT_TYPES.includes(type))
      indexes.push(index)
  }
  return indexes
}

export async function bind(
  statement: Statement,
  zones: Zones,
  describe: Describe,
): Promise<{ sql: string; values: unknown[] }> {
  const asText = await integersMeetingText(statement, describe)
  const values: unknown[] = []
  const sql = sqlOf(statement, (index) => {
    const value = statement.parameters[index]
    if (asText.includes(index)) values.push(String(value))
    else if (typeof value === 'bigint' || typeof value === 'boolean') return ` ${value} `
    else if (isTimestamp(value)) values.push(wallClockOf(value, zones))
    else values.push(value instanceof Uint8Array ? Buffer.from(value) : value)
    return isTimestamp(value) ? ' CAST(? AS DATETIME(6)) ' : '?'
  })
  return { sql, values }
}
