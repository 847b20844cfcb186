// The operators `==`, `!=` and `in` for sync files.
//
// In standard CEL, values of different types are unequal. But the database decides a column's type, so `.disabled ==
// true` on a TINYINT would be false for every row, and `skip_if` would skip nothing. Here, values of different types
// are compared where the comparison can have only one meaning. Any other such comparison is an error.

import { isUtf8 } from 'node:buffer'
import {
  type CelFunc,
  type CelList,
  type CelMap,
  CelScalar,
  type CelValue,
  celFunc,
  celType,
  isCelList,
  isCelMap,
  isCelType,
  isCelUint,
  listType,
  mapType,
} from '@bufbuild/cel'
import { asRawOrParsed, type RawOrParsed } from './raw-or-parsed.js'

const { BOOL, DOUBLE, DYN, INT, STRING, UINT } = CelScalar
const TIMESTAMP = 'google.protobuf.Timestamp'
const DECIMAL = /^(-?(?:0|[1-9]\d*))(?:\.(\d+))?$/
/** What databases keep in a time column to mean "no time". Such a value reaches an expression as text. */
const NOT_A_TIME = /^(|-?infinity|0000-00-00.*)$/

/** Undefined means that the two values cannot be compared. */
type Equality = boolean | undefined

/**
 * Converts a boolean, an integer, or text such as `t`, `0` and `1.00` to a boolean. Returns undefined for any other
 * value.
 */
export function toBoolean(value: unknown): boolean | undefined {
  if (typeof value === 'boolean' || typeof value === 'bigint') return Boolean(value)
  const text = value instanceof Uint8Array ? Buffer.from(value).toString() : value
  if (typeof text !== 'string' && typeof text !== 'number') return undefined
  return /^(t|true|f|false|[01](\.0+)?)$/i.test(String(text)) ? /^[1t]/i.test(String(text)) : undefined
}

const isNumber = (value: unknown): value is number | bigint => typeof value === 'number' || typeof value === 'bigint'

function numberEqualsText(number: number | bigint, text: string): Equality {
  // Empty text is not a number, but some databases treat it as 0, so comparing it with 0 is ambiguous.
  if (text === '') return Number(number) === 0 ? undefined : false
  const [, whole, fraction = ''] = DECIMAL.exec(text) ?? []
  if (whole === undefined) return undefined
  return typeof number === 'number' ? Number(text) === number : BigInt(whole) === number && !/[1-9]/.test(fraction)
}

/**
 * Bytes that are not plain text, such as a binary UUID or a value padded with NULs, cannot be compared. They would
 * never equal the text that the author had in mind.
 */
function bytesEqualText(bytes: Uint8Array, text: string): Equality {
  if (!isUtf8(bytes)) return undefined
  const decoded = Buffer.from(bytes).toString()
  return decoded === text || (/[^\P{Cc}\t\n\r]/u.test(decoded) ? undefined : false)
}

function equalsText(value: CelValue, text: string): Equality {
  if (isNumber(value)) return numberEqualsText(value, text)
  if (value instanceof Uint8Array) return bytesEqualText(value, text)
  return celType(value).name === TIMESTAMP && NOT_A_TIME.test(text) ? false : undefined
}

function equalsBoolean(value: CelValue, boolean: boolean): Equality {
  const truth = toBoolean(value)
  return truth === undefined ? undefined : truth === boolean
}

function allEqual(results: readonly Equality[]): Equality {
  return results.includes(undefined) ? undefined : !results.includes(false)
}

function listsEqual(left: CelList, right: CelList): Equality {
  const others = [...right]
  return left.size === right.size && allEqual([...left].map((item, index) => equals(item, others[index])))
}

function mapsEqual(left: CelMap, right: CelMap): Equality {
  if (left.size !== right.size) return false
  return allEqual(
    [...left].map(([key, value]) => {
      const other = right.get(key)
      if (other !== undefined) return equals(value, other)
      return [...right.keys()].some((each) => celType(each) === celType(key)) ? false : undefined
    }),
  )
}

/** A comparison with text is never an error, because the raw value is text too. */
function rawOrParsedEquals({ raw, parsed }: RawOrParsed, other: CelValue): Equality {
  return typeof other === 'string' ? other === raw || equals(parsed, other) === true : equals(parsed, other)
}

function equals(left: CelValue, right: CelValue): Equality {
  if (left === right) return true
  const [leftBoth, rightBoth] = [asRawOrParsed(left), asRawOrParsed(right)]
  if (leftBoth) return rawOrParsedEquals(leftBoth, right)
  if (rightBoth) return rawOrParsedEquals(rightBoth, left)
  if (left === null || right === null) return false
  if (isCelUint(left)) return equals(left.value, right)
  if (isCelUint(right)) return equals(left, right.value)
  if (isNumber(left) && isNumber(right)) return left <= right && left >= right
  if (typeof left === 'boolean') return equalsBoolean(right, left)
  if (typeof right === 'boolean') return equalsBoolean(left, right)
  if (typeof left === 'string') return typeof right === 'string' ? false : equalsText(right, left)
  if (typeof right === 'string') return equalsText(left, right)
  if (left instanceof Uint8Array && right instanceof Uint8Array) return Buffer.compare(left, right) === 0
  if (isCelList(left) && isCelList(right)) return listsEqual(left, right)
  if (isCelMap(left) && isCelMap(right)) return mapsEqual(left, right)
  if (isCelType(left) && isCelType(right)) return left.name === right.name
  if (celType(left).name !== celType(right).name) return undefined
  // Only timestamps and durations are left.
  const [one, other] = [left, right].map((time) => (time as { message: object }).message as Record<string, unknown>)
  return one.seconds === other.seconds && one.nanos === other.nanos
}

/** The message names the types and not the values, which may be private. */
function typeMismatchError(left: CelValue, right: CelValue): Error {
  const [one, other] = [left, right].map((value) =>
    celType(asRawOrParsed(value)?.parsed ?? value)
      .name.replace('google.protobuf.', '')
      .toLowerCase(),
  )
  const problem =
    one === other ? `these ${one}s hold values of different types` : `${one} cannot be compared with ${other} here`
  return new Error(`${problem}; convert one side, such as with \`string(…)\`, \`int(…)\` or \`timestamp(…)\``)
}

function equalsOrThrow(left: CelValue, right: CelValue): boolean {
  const result = equals(left, right)
  if (result === undefined) throw typeMismatchError(left, right)
  return result
}

/** The items may be of several types, as long as one of them can be compared with the value. */
function isIn(value: CelValue, items: Iterable<CelValue>): boolean {
  let incomparable: CelValue | undefined
  let wasCompared = false
  for (const item of items) {
    const result = equals(value, item)
    if (result) return true
    if (result === undefined) incomparable = item
    else wasCompared ||= item !== null
  }
  if (incomparable !== undefined && !wasCompared) throw typeMismatchError(value, incomparable)
  return false
}

/** Each overload has the signature of a standard one, and so replaces it. */
export const EQUALITY_OVERLOADS: readonly CelFunc[] = [
  celFunc('_==_', [DYN, DYN], BOOL, equalsOrThrow),
  celFunc('_!=_', [DYN, DYN], BOOL, (left, right) => !equalsOrThrow(left, right)),
  celFunc('@in', [DYN, listType(DYN)], BOOL, isIn),
  ...[STRING, DOUBLE, INT, BOOL, UINT, mapType(DYN, DYN)].map((type) =>
    celFunc('@in', [type, mapType(DYN, DYN)], BOOL, (key, map) => isIn(key, map.keys())),
  ),
]
