// Flag tables, in which commands declare their flags. A table is an object that maps a flag's name to
// `flag(type, default, help)`, with a type from types.ts:
//
//     const FLAGS = { 'batch-size': flag(wholeNumber(1), '1000', 'Relationships in each write') }
//
// That one entry yields the command-line option, its help, its environment variable (`CLOVE_BATCH_SIZE`) and the typed
// `values['batch-size']`. The command line takes precedence over a variable, and a variable over the default.

import { existsSync } from 'node:fs'
import { parseEnv } from 'node:util'
import { type Command, Option } from 'commander'
import { readText } from '../../files/text.js'
import { CloveError, messageOf } from '../../model/errors.js'
import type { FlagType } from './types.js'

export interface Flag<T> {
  readonly type: FlagType<T>
  /** The default as a user would type it. It is parsed like any other value. */
  readonly defaultValue: string
  readonly help: string
  /** A letter that also names the flag. */
  readonly short?: string
  /** What an older release of SpiceDB called the flag. That name still works, but the help leaves it out. */
  readonly formerName?: string
}

export type FlagTable = Readonly<Record<string, Flag<unknown>>>

export function flag<T>(type: FlagType<T>, defaultValue: string, help: string): Flag<T> {
  return { type, defaultValue, help }
}

export interface ParsedFlags<Table extends FlagTable> {
  readonly values: { readonly [Name in keyof Table]: Table[Name] extends Flag<infer T> ? T : never }
  /** The flags that the user set, on the command line or in a variable. */
  readonly given: ReadonlySet<string>
}

const VARIABLES_FILE = 'spicedb.env'

/** A flag's value that comes from outside the command line, usually from an environment variable. */
export interface Variable {
  /** The name under which the user set it, such as `CLOVE_BATCH_SIZE`, for messages. */
  readonly key: string
  readonly value: string
}

/**
 * Returns the non-empty variables that have one of the prefixes, by flag name. A later environment overrides an earlier
 * one, and within an environment a later prefix overrides an earlier one.
 */
export function collectVariables(
  environments: readonly NodeJS.Dict<string>[],
  prefixes: readonly string[],
): Map<string, Variable> {
  const variables = new Map<string, Variable>()
  for (const environment of environments) {
    for (const prefix of prefixes) {
      for (const [key, text = ''] of Object.entries(environment)) {
        const value = text.trim()
        if (key.startsWith(prefix) && value)
          variables.set(key.slice(prefix.length).toLowerCase().replaceAll('_', '-'), { key, value })
      }
    }
  }
  return variables
}

/**
 * Reads a server command's variables. `CLOVE_*` overrides `SPICEDB_*`, and the environment overrides `./spicedb.env`.
 */
export function readServerVariables(): Map<string, Variable> {
  const fromFile = existsSync(VARIABLES_FILE) ? (parseEnv(readText(VARIABLES_FILE)) as NodeJS.Dict<string>) : {}
  return collectVariables([fromFile, process.env], ['SPICEDB_', 'CLOVE_'])
}

/**
 * Adds a table's flags to a command. Returns the function that reads their values once the command line has been
 * parsed.
 */
export function declareFlags<Table extends FlagTable>(
  command: Command,
  table: Table,
): (variables: ReadonlyMap<string, Variable>) => ParsedFlags<Table> {
  const fromCommandLine = new Map<string, string[]>()
  for (const [name, { type, defaultValue, help, short, formerName }] of Object.entries(table)) {
    const value = type.placeholder ? `<${type.placeholder}>` : '[true|false]'
    const names = short ? `-${short}, --${name}` : `--${name}`
    command.addOption(
      new Option(`${names} ${value}`, defaultValue === '' ? help : `${help} (default: ${defaultValue})`),
    )
    const record = (text: string | null): unknown =>
      fromCommandLine.set(name, [...(fromCommandLine.get(name) ?? []), text ?? 'true'])
    command.on(`option:${name}`, record)
    if (formerName)
      command.addOption(new Option(`--${formerName} ${value}`).hideHelp()).on(`option:${formerName}`, record)
  }
  return (variables) => {
    const findVariable = (name: string): Variable | undefined =>
      variables.get(name.replaceAll('_', '-')) ?? variables.get(table[name].formerName ?? name)
    const entries = Object.entries(table).map(([name, { type, defaultValue }]) => {
      const variable = fromCommandLine.has(name) ? undefined : findVariable(name)
      try {
        return [name, type.parse(fromCommandLine.get(name) ?? [variable?.value ?? defaultValue])]
      } catch (error) {
        throw new CloveError('invalid_argument', `${variable?.key ?? `--${name}`}: ${messageOf(error)}`)
      }
    })
    const given = new Set(Object.keys(table).filter((name) => fromCommandLine.has(name) || findVariable(name)))
    return { values: Object.fromEntries(entries), given }
  }
}
