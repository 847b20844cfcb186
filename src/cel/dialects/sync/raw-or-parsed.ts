// An operand of `==` that holds both a column's raw text, such as `"a"` or `1.50`, and its parsed value. It is equal to
// either of the two. The library does not accept custom types, so it is encoded as a map with two reserved keys.

import {
  type CelFunc,
  type CelInput,
  CelScalar,
  type CelValue,
  celFunc,
  celMap,
  isCelMap,
  mapType,
} from '@bufbuild/cel'

const { DYN } = CelScalar
const [RAW, PARSED] = ['@raw', '@parsed']

export interface RawOrParsed {
  readonly raw: string
  readonly parsed: CelValue
}

export function rawOrParsed(raw: string, parsed: CelInput): CelInput {
  return celMap(
    new Map([
      [RAW, raw],
      [PARSED, parsed],
    ]),
  )
}

/** Returns undefined for a value that `rawOrParsed` did not build. */
export function asRawOrParsed(value: unknown): RawOrParsed | undefined {
  const raw = isCelMap(value) && value.get(RAW)
  return typeof raw === 'string' && isCelMap(value) ? { raw, parsed: value.get(PARSED) ?? null } : undefined
}

/**
 * The functions that accept such an operand. Each is applied to the raw text, and to the parsed value if that is text.
 */
export const TEXT_MAPPINGS: Readonly<Record<string, (text: string) => string>> = {
  string: (text) => text,
  toLower: (text) => text.toLowerCase(),
  toUpper: (text) => text.toUpperCase(),
}

export const RAW_OR_PARSED_OVERLOADS: readonly CelFunc[] = Object.entries(TEXT_MAPPINGS).map(([name, apply]) =>
  celFunc(name, [mapType(DYN, DYN)], DYN, (value) => {
    const { raw, parsed = null } = asRawOrParsed(value) ?? {}
    if (raw === undefined) throw new Error(`\`${name}\` does not take a map`)
    return rawOrParsed(apply(raw), typeof parsed === 'string' ? apply(parsed) : parsed)
  }),
)
