// Builds rows from the values that a driver returns. Besides its values, a row says which text columns stand for
// another type, and which columns are ambiguous, so that an expression cannot misread them.

import { isDeepStrictEqual } from 'node:util'
import type { CelInput } from '../../../cel/dialects/sync/index.js'
import { quote } from '../../../model/errors.js'
import { namesAfterStar } from './sql-text.js'

/** A type of column whose values arrive as text, but must not be compared as text. */
export type TextKind = 'decimal' | 'json' | 'padded' | 'unordered'

/** An expression that uses all of these columns would give a wrong result, so it must fail with the reason. */
export interface Ambiguity {
  readonly columns: readonly string[]
  readonly reason: string
}

/** A row's values, keyed by column name. An integer is a bigint, and a time is a CEL timestamp. */
export type Row = Map<string, CelInput> & {
  textKinds?: ReadonlyMap<string, TextKind | undefined>
  ambiguities?: readonly Ambiguity[]
}

export interface Column {
  readonly name: string
  readonly textKind?: TextKind
  /** The column's original name, if the database renamed it because an earlier column has the same name. */
  readonly duplicateOf?: string
}

export type RowBuilder = (values: readonly unknown[]) => Row

const isSame = (one: unknown, other: unknown): boolean =>
  one === other || (typeof one === 'object' && isDeepStrictEqual(one, other))

/**
 * Returns the function that builds each row of one query. If two columns have the same name, and the query lists that
 * name once after a `*`, the last column wins. Otherwise the name is ambiguous in each row where the two values differ.
 */
export function createRowBuilder(sql: string, columns: readonly Column[]): RowBuilder {
  const names = columns.map(({ name }) => name)
  const textKinds = new Map(columns.map(({ name, textKind }) => [name, textKind]))
  const namesReplacingStar = textKinds.size < names.length ? namesAfterStar(sql) : []
  const isReplaced = (name: string): boolean =>
    namesReplacingStar.filter((each) => each === name.toLowerCase()).length === 1
  const shadowed = [...columns.entries()].flatMap(([index, { name, duplicateOf }]) => {
    if (duplicateOf) return [[index, duplicateOf] as const]
    return names.lastIndexOf(name) === index || isReplaced(name) ? [] : [[index, name] as const]
  })
  const hasTextKinds = columns.some(({ textKind }) => textKind)
  return (values) => {
    const row: Row = new Map()
    for (let index = 0; index < names.length; index++) row.set(names[index], values[index] as CelInput)
    if (hasTextKinds) row.textKinds = textKinds
    for (const [index, name] of shadowed) {
      if (isSame(values[index], row.get(name))) continue
      const reason = `the query has two columns named ${quote(name)}, which differ; give one another name with AS`
      row.ambiguities = [...(row.ambiguities ?? []), { columns: [name], reason }]
    }
    return row
  }
}
