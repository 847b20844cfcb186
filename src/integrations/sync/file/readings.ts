// An operand of `==` that has two readings: the text which the database wrote, such as `"a"` or `1.50`, and the value
// that it means. It equals either. The CEL library takes no type of ours, so it is a map with two reserved keys.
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
const [WRITTEN, MEANING] = ['@written', '@meaning']

export interface Readings {
  readonly written: string
  readonly meaning: CelValue
}

export function eitherReading(written: string, meaning: CelInput): CelInput {
  return celMap(
    new Map([
      [WRITTEN, written],
      [MEANING, meaning],
    ]),
  )
}

/** Undefined for a value that `eitherReading` did not make. */
export function readingsIn(value: unknown): Readings | undefined {
  const written = isCelMap(value) && value.get(WRITTEN)
  return typeof written === 'string' && isCelMap(value) ? { written, meaning: value.get(MEANING) ?? null } : undefined
}

/** The functions of text that keep both readings. */
export const KEEPS_READINGS: Readonly<Record<string, (text: string) => string>> = {
  string: (text) => text,
  toLower: (text) => text.toLowerCase(),
  toUpper: (text) => text.toUpperCase(),
}

export const ON_READINGS: readonly CelFunc[] = Object.entries(KEEPS_READINGS).map(([name, apply]) =>
  celFunc(name, [mapType(DYN, DYN)], DYN, (value) => {
    const { written, meaning = null } = readingsIn(value) ?? {}
    if (written === undefined) throw new Error(`\`${name}\` does not take a map`)
    return eitherReading(apply(written), typeof meaning === 'string' ? apply(meaning) : meaning)
  }),
)
