// The types of value that a flag can have, such as a switch, a duration or a list, each with its parser.

import { didYouMean } from '../../model/did-you-mean.js'
import { parseDurationNanos } from '../../model/duration.js'
import { quote } from '../../model/errors.js'
import { type Address, parseAddress } from '../../server/net/address.js'

export interface FlagType<T> {
  /** What the help shows for the value. A switch has none. */
  readonly placeholder?: string
  /** Takes every value that the flag was given, in order. For a bad value, throws an Error that says what is wrong. */
  parse(values: readonly string[]): T
}

/** If the flag is repeated, its last value counts. */
function singleValued<T>(placeholder: string | undefined, parse: (text: string) => T): FlagType<T> {
  return { placeholder, parse: (values) => parse(values.at(-1) ?? '') }
}

export const TEXT = singleValued('text', (text) => text)
export const PATH = singleValued('path', (text) => text)
export const ADDRESS: FlagType<Address> = singleValued('host:port', parseAddress)

export const SWITCH = singleValued(undefined, (text) => {
  if (/^(1|t|true)$/i.test(text)) return true
  if (/^(0|f|false)$/i.test(text)) return false
  throw new Error('it takes `true` or `false`')
})

export const DURATION_MS = singleValued('duration', (text) => {
  const nanos = parseDurationNanos(text)
  if (nanos === undefined || nanos < 0n)
    throw new Error(`${quote(text)} is not a duration such as \`90s\` or \`1h30m\``)
  return Number(nanos) / 1e6
})

export function wholeNumber(min: number, max = 2 ** 31 - 2): FlagType<number> {
  return singleValued('number', (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
    throw new Error(`${quote(text)} is not a whole number from ${min} to ${max}`)
  })
}

/** For many of its limits, SpiceDB takes 0 to mean the default. */
export function zeroAsDefault<T>(type: FlagType<T>, defaultValue: string): FlagType<T> {
  return { ...type, parse: (values) => type.parse(/^0s?$/.test(values.at(-1) ?? '') ? [defaultValue] : values) }
}

export function oneOf<const T extends string>(choices: readonly T[]): FlagType<T> {
  return singleValued(choices.join('|'), (text) => {
    const choice = choices.find((candidate) => candidate === text.toLowerCase())
    if (choice !== undefined) return choice
    throw new Error(`${quote(text)} is not one of ${choices.map(quote).join(', ')}${didYouMean(text, choices)}`)
  })
}

/** Items are separated by commas, or the flag is repeated. As in CSV, an item in double quotes may hold commas. */
export function listOf(placeholder: string): FlagType<string[]> {
  const items = (text: string): string[] =>
    [...text.matchAll(/(?:^|,)\s*(?:"((?:[^"]|"")*)"(?=,|$)|([^,]*))/g)].map(
      ([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare.trim(),
    )
  return { placeholder: `${placeholder},…`, parse: (values) => values.flatMap(items).filter((item) => item !== '') }
}

/** The flag is repeated, and each value is kept whole. */
export function repeated(placeholder: string): FlagType<readonly string[]> {
  return { placeholder, parse: (values) => values }
}

export function decimal(max = Number.POSITIVE_INFINITY): FlagType<number> {
  return singleValued('number', (text) => {
    if (/^(\d+\.?\d*|\.\d+)(e-?\d+)?$/.test(text) && Number(text) <= max) return Number(text)
    throw new Error(`${quote(text)} is not a number from 0${Number.isFinite(max) ? ` to ${max}` : ' up'}`)
  })
}

export const BYTES = singleValued('size', (text) => {
  const [, amount, unit = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? []
  if (!amount) throw new Error(`${quote(text)} is not a size such as \`512MiB\` or \`2GB\``)
  return Math.ceil(Number(amount) * (binary ? 1024 : 1000) ** (unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0))
})
