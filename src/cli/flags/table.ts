import { existsSync } from 'node:fs'
import { parseEnv } from 'node:util'
import { type Command, Option } from 'commander'
import { readText } from '../../files/text.js'
import { CloveError, messageOf } from '../../model/errors.js'
import type { FlagType } from './types.js'

export interface Flag<T> {
  readonly type: FlagType<T>
  /** As it would be typed. */
  readonly fallback: string
  readonly help: string
  /** A letter that also names the flag. */
  readonly short?: string
  /** What an older release of SpiceDB called the flag. That name still works, but the help leaves it out. */
  readonly formerName?: string
}

export type FlagTable = Readonly<Record<string, Flag<unknown>>>

export function flag<T>(type: FlagType<T>, fallback: string, help: string): Flag<T> {
  return { type, fallback, help }
}

export interface Flags<Table extends FlagTable> {
  readonly values: { readonly [Name in keyof Table]: Table[Name] extends Flag<infer T> ? T : never }
  /** The flags that the user set, on the command line or in a variable. */
  readonly given: ReadonlySet<string>
}

const VARIABLES_FILE = 'spicedb.env'

export interface Variable {
  readonly key: string
  readonly value: string
}

/** The variables with one of the prefixes, by flag name. A later set beats an earlier one, and so does a later prefix. */
export function variablesIn(sets: readonly NodeJS.Dict<string>[], prefixes: readonly string[]): Map<string, Variable> {
  const variables = new Map<string, Variable>()
  for (const set of sets) {
    for (const prefix of prefixes) {
      for (const [key, text = ''] of Object.entries(set)) {
        const value = text.trim()
        if (key.startsWith(prefix) && value)
          variables.set(key.slice(prefix.length).toLowerCase().replaceAll('_', '-'), { key, value })
      }
    }
  }
  return variables
}

/** A server's variables. `CLOVE_*` beats `SPICEDB_*`, and the environment beats `./spicedb.env`. */
export function readVariables(): Map<string, Variable> {
  const fromFile = existsSync(VARIABLES_FILE) ? (parseEnv(readText(VARIABLES_FILE)) as NodeJS.Dict<string>) : {}
  return variablesIn([fromFile, process.env], ['SPICEDB_', 'CLOVE_'])
}

/** Adds a table's flags to a command, and gives the function that reads them once the line has been parsed. */
export function declareFlags<Table extends FlagTable>(
  command: Command,
  table: Table,
): (variables: ReadonlyMap<string, Variable>) => Flags<Table> {
  const typed = new Map<string, string[]>()
  for (const [name, { type, fallback, help, short, formerName }] of Object.entries(table)) {
    const value = type.placeholder ? `<${type.placeholder}>` : '[true|false]'
    const names = short ? `-${short}, --${name}` : `--${name}`
    command.addOption(new Option(`${names} ${value}`, fallback === '' ? help : `${help} (default: ${fallback})`))
    const take = (text: string | null): unknown => typed.set(name, [...(typed.get(name) ?? []), text ?? 'true'])
    command.on(`option:${name}`, take)
    if (formerName)
      command.addOption(new Option(`--${formerName} ${value}`).hideHelp()).on(`option:${formerName}`, take)
  }
  return (variables) => {
    const variableOf = (name: string): Variable | undefined =>
      variables.get(name.replaceAll('_', '-')) ?? variables.get(table[name].formerName ?? name)
    const entries = Object.entries(table).map(([name, { type, fallback }]) => {
      const variable = typed.has(name) ? undefined : variableOf(name)
      try {
        return [name, type.parse(typed.get(name) ?? [variable?.value ?? fallback])]
      } catch (error) {
        throw new CloveError('invalid_argument', `${variable?.key ?? `--${name}`}: ${messageOf(error)}`)
      }
    })
    const given = new Set(Object.keys(table).filter((name) => typed.has(name) || variableOf(name)))
    return { values: Object.fromEntries(entries), given }
  }
}
