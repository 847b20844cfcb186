// Makes rows of a query's values, with what an expression must know to read each column correctly.
import { isDeepStrictEqual } from 'node:util'
import type { CelInput } from '@bufbuild/cel'
import { quote } from '../../../model/errors.js'
import { namesAfterStar } from './sql-text.js'

/** A type of column whose values arrive as text, but must not be compared as text. */
export type TextKind = 'decimal' | 'json' | 'padded' | 'unordered'

/** An expression that uses all of these columns would give a wrong result, so it must fail with the reason. */
export interface Ambiguity {
  readonly columns: readonly string[]
  readonly reason: string
}

/** By column name. An integer is a bigint, and a time a CEL timestamp. */
export type Row = Map<string, CelInput> & {
  textKinds?: ReadonlyMap<string, TextKind | undefined>
  ambiguities?: readonly Ambiguity[]
}

export interface Column {
  readonly name: string
  readonly textKind?: TextKind
  /** The name that it shares with an earlier column, if the database has given it another for that reason. */
  readonly repeats?: string
}

export type RowMaker = (values: readonly unknown[]) => Row

const isSame = (one: unknown, other: unknown): boolean =>
  one === other || (typeof one === 'object' && isDeepStrictEqual(one, other))

/**
 * Gives the function that makes each row of one query. Where two columns have one name, the last counts if the query
 * names it once after a `*`. Otherwise the name is ambiguous in each row where their values differ.
 */
export function rowMaker(sql: string, columns: readonly Column[]): RowMaker {
  const names = columns.map(({ name }) => name)
  const textKinds = new Map(columns.map(({ name, textKind }) => [name, textKind]))
  const replacing = textKinds.size < names.length ? namesAfterStar(sql) : []
  const isReplaced = (name: string): boolean => replacing.filter((each) => each === name.toLowerCase()).length === 1
  const shadowed = [...columns.entries()].flatMap(([index, { name, repeats }]) => {
    if (repeats) return [[index, repeats] as const]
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
