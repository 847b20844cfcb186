// Builds the functions that a sync expression can call: the shared runtime's, this dialect's equality, and those that
// sync passes in as plain JavaScript functions.

import { type CelEnv, type CelFunc, CelScalar, celFunc, celList, celType, isCelMap, listType } from '@bufbuild/cel'
import { createEnvironment } from '../bufbuild/environment.js'
import { EQUALITY_OVERLOADS } from './equality.js'
import { RAW_OR_PARSED_OVERLOADS, TEXT_MAPPINGS } from './raw-or-parsed.js'

type TextFunction = (text: string) => string | string[]
type StringListFunction = (items: readonly string[]) => string

/** The functions that sync adds to the dialect, by name. One that throws makes the expression fail. */
export interface SyncFunctions {
  /** Each takes one string. It also accepts bytes, which must be UTF-8. */
  readonly ofText: Readonly<Record<string, TextFunction>>
  /** Each takes one list of strings. */
  readonly ofStringList: Readonly<Record<string, StringListFunction>>
}

const { STRING, BYTES, DYN } = CelScalar
const UTF8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** Decodes UTF-8, and throws if it is invalid. A replacement character could make two different ids equal. */
export function decodeText(bytes: Uint8Array): string {
  try {
    return UTF8.decode(bytes)
  } catch {
    throw new Error('it is bytes that are not UTF-8; have the query give them as hex')
  }
}

function textOverloads(name: string, apply: TextFunction): CelFunc[] {
  const call = (text: string) => {
    const result = apply(text)
    return typeof result === 'string' ? result : celList(result)
  }
  return [celFunc(name, [STRING], DYN, call), celFunc(name, [BYTES], DYN, (bytes) => call(decodeText(bytes)))]
}

function stringListOverload(name: string, apply: StringListFunction): CelFunc {
  return celFunc(name, [listType(DYN)], STRING, (list) => {
    const items = [...list]
    if (items.every((item) => typeof item === 'string')) return apply(items)
    throw new Error(`${name} takes a list of strings`)
  })
}

/**
 * The name of a function that returns a map or null unchanged, and fails on anything else. Only `guardPresenceTests`
 * inserts calls of it: a sync file cannot spell its name.
 */
export const REQUIRE_MAP = '@require_map'

const requireMap = celFunc(REQUIRE_MAP, [DYN], DYN, (value) => {
  if (value === null || isCelMap(value)) return value
  throw new Error(`\`has\` cannot look into a value of type ${celType(value).name}; take JSON apart in the query`)
})

export function createSyncEnvironment({ ofText, ofStringList }: SyncFunctions): CelEnv {
  const { toUpper, toLower } = TEXT_MAPPINGS
  return createEnvironment(
    ...Object.entries({ toUpper, toLower, ...ofText }).flatMap(([name, apply]) => textOverloads(name, apply)),
    ...Object.entries(ofStringList).map(([name, apply]) => stringListOverload(name, apply)),
    requireMap,
    ...EQUALITY_OVERLOADS,
    ...RAW_OR_PARSED_OVERLOADS,
  )
}
