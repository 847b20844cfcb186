import { parseDurationNanos } from '../../model/duration.js'
import { quote } from '../../model/errors.js'
import { suggestion } from '../../model/did-you-mean.js'
import { type Address, parseAddress } from '../../server/net/address.js'

export interface FlagType<T> {
  /** What the help shows for the value. A switch has none. */
  readonly placeholder?: string
  /** Takes every value that the flag was given, in order. Throws an Error that says what is wrong. */
  parse(values: readonly string[]): T
}

function single<T>(placeholder: string | undefined, parse: (text: string) => T): FlagType<T> {
  return { placeholder, parse: (values) => parse(values.at(-1) ?? '') }
}

export const TEXT = single('text', (text) => text)
export const PATH = single('path', (text) => text)
export const ADDRESS: FlagType<Address> = single('host:port', parseAddress)

export const SWITCH = single(undefined, (text) => {
  if (/^(1|t|true)$/i.test(text)) return true
  if (/^(0|f|false)$/i.test(text)) return false
  throw new Error('it takes `true` or `false`')
})

export const DURATION_MS = single('duration', (text) => {
  const nanos = parseDurationNanos(text)
  if (nanos === undefined || nanos < 0n)
    throw new Error(`${quote(text)} is not a duration such as \`90s\` or \`1h30m\``)
  return Number(nanos) / 1e6
})

export function wholeNumber(least: number, most = 2 ** 31 - 2): FlagType<number> {
  return single('number', (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
    throw new Error(`${quote(text)} is not a whole number from ${least} to ${most}`)
  })
}

/** SpiceDB takes 0 for many of its limits, and means their default by it. */
export function zeroAsDefault<T>(type: FlagType<T>, fallback: string): FlagType<T> {
  return { ...type, parse: (values) => type.parse(/^0s?$/.test(values.at(-1) ?? '') ? [fallback] : values) }
}

export function oneOf<const T extends string>(choices: readonly T[]): FlagType<T> {
  return single(choices.join('|'), (text) => {
    const choice = choices.find((candidate) => candidate === text.toLowerCase())
    if (choice !== undefined) return choice
    throw new Error(`${quote(text)} is not one of ${choices.map(quote).join(', ')}${suggestion(text, choices)}`)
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

export function decimal(most = Number.POSITIVE_INFINITY): FlagType<number> {
  return single('number', (text) => {
    if (/^(\d+\.?\d*|\.\d+)(e-?\d+)?$/.test(text) && Number(text) <= most) return Number(text)
    throw new Error(`${quote(text)} is not a number from 0${Number.isFinite(most) ? ` to ${most}` : ' up'}`)
  })
}

export const BYTES = single('size', (text) => {
  const [, amount, unit = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? []
  if (!amount) throw new Error(`${quote(text)} is not a size such as \`512MiB\` or \`2GB\``)
  return Math.ceil(Number(amount) * (binary ? 1024 : 1000) ** (unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0))
})
