// Binds parameters for MySQL and MariaDB so that each keeps its type.
//
// mysql2 sends a bigint as text and a boolean as a number, and neither then equals the same value in JSON. So integers
// and booleans go into the statement as literals, which hold only digits, a minus, TRUE or FALSE.

import type { Timestamp } from '@bufbuild/protobuf/wkt'
import { invalidArgumentError } from '../../../../model/errors.js'
import { isTimestamp, joinFragments, type Statement } from '../source.js'
import { formatTime } from '../times.js'
import type { Zones } from './columns.js'

/** The MySQL protocol's numbers for ENUM, SET and the string types. */
const TEXT_TYPES = [15, 247, 248, 249, 250, 251, 252, 253, 254]
/** MariaDB reports this type for every parameter. */
const UNKNOWN_TYPE = 6
const ILLEGAL_OPERAND_TYPES = 4078
/** Matches the SQL before a parameter that is tested for equality, or that must be a JSON document. */
const EQUALITY_BEFORE = /((?<![<>:])=|<=?>|\bIN\s*\([^()]*|\bJSON_(CONTAINS|OVERLAPS)\s*\(([^()]|\([^()]*\))*)\s*$/i
const EQUALITY_AFTER = /^\s*(!?=|<=?>|(NOT\s+)?IN\b)/i

/** Prepares a statement, and returns the number of the type that the server expects for each `?`. */
export type DescribeParameters = (sql: string) => Promise<readonly number[]>

/**
 * Formats a time as a local date and time. The query may compare it with a DATETIME or with a TIMESTAMP, so this throws
 * unless both zones have the same offset at that time.
 */
function formatWallClock(time: Timestamp, { datetime, timestamp }: Zones): string {
  const epochMs = Number(time.seconds) * 1000
  if (datetime(epochMs) !== timestamp(epochMs))
    throw invalidArgumentError(
      "a timestamp in `vars` is ambiguous while the session's time zone is not that of `loc`; set `loc` or `time_zone` in the DSN so that they agree",
    )
  const text = formatTime({ seconds: time.seconds + BigInt(datetime(epochMs)), nanos: time.nanos })
  return text.replace('T', ' ').slice(0, -1)
}

/**
 * Returns whether a parameter is compared with a BIT column, on MariaDB. BIT is the one type for which an integer
 * cannot be sent as text, because an index takes '1' for the byte 49.
 *
 * MariaDB does not report parameter types. So this prepares the statement with a ROW in the parameter's place, and
 * reads the other operand's type from the error.
 */
function isComparedWithBit(statement: Statement, index: number, describe: DescribeParameters): Promise<boolean> {
  return describe(joinFragments(statement, (each) => (each === index ? ' ROW(0, 0) ' : '?'))).then(
    () => false,
    (error) => {
      if (error.sqlState === undefined) throw error
      return error.errno === ILLEGAL_OPERAND_TYPES && /\bbit\b/.test(error.message)
    },
  )
}

/**
 * Returns the indexes of the integer parameters that must be sent as text, because they are compared with text. Given a
 * number, MySQL would convert the text column to numbers, so 7 would match `07` and `7abc`. It would also match an ENUM
 * by its position.
 */
async function findIntegersComparedWithText(statement: Statement, describe: DescribeParameters): Promise<number[]> {
  const { fragments, parameters } = statement
  const candidates = [...parameters.keys()].filter(
    (index) =>
      typeof parameters[index] === 'bigint' &&
      (EQUALITY_BEFORE.test(fragments.slice(0, index + 1).join('?')) || EQUALITY_AFTER.test(fragments[index + 1])),
  )
  if (candidates.length === 0) return []
  const expected = await describe(joinFragments(statement, () => '?'))
  const indexes: number[] = []
  for (const index of candidates) {
    const type = expected[index]
    if (type === UNKNOWN_TYPE ? !(await isComparedWithBit(statement, index, describe)) : TEXT_TYPES.includes(type))
      indexes.push(index)
  }
  return indexes
}

export async function bindParameters(
  statement: Statement,
  zones: Zones,
  describe: DescribeParameters,
): Promise<{ sql: string; values: unknown[] }> {
  const asText = await findIntegersComparedWithText(statement, describe)
  const values: unknown[] = []
  const sql = joinFragments(statement, (index) => {
    const value = statement.parameters[index]
    if (asText.includes(index)) values.push(String(value))
    else if (typeof value === 'bigint' || typeof value === 'boolean') return ` ${value} `
    else if (isTimestamp(value)) values.push(formatWallClock(value, zones))
    else values.push(value instanceof Uint8Array ? Buffer.from(value) : value)
    return isTimestamp(value) ? ' CAST(? AS DATETIME(6)) ' : '?'
  })
  return { sql, values }
}
