export type Context = Readonly<Record<string, boolean | number | string>>

export type Verdict =
  boolean | { readonly missing: readonly string[] } | { readonly failure: 'caveat_parameter' | 'caveat_evaluation' }

interface Caveat {
  readonly parameters: Readonly<Record<string, 'bool' | 'int'>>
  readonly cel: string
  /** Undefined when the values at hand do not settle it. */
  readonly decide: (values: Partial<Context>) => Verdict | undefined
}

export const CAVEATS = {
  is_open: { parameters: { open: 'bool' }, cel: 'open', decide: ({ open }) => open as boolean | undefined },
  open_and_paid: {
    parameters: { open: 'bool', paid: 'bool' },
    cel: 'open && paid',
    decide: ({ open, paid }) => (open === false || paid === false ? false : open && paid ? true : undefined),
  },
  paid_or_trial: {
    parameters: { paid: 'bool', trial: 'bool' },
    cel: 'paid || trial',
    decide: ({ paid, trial }) => (paid || trial ? true : paid === false && trial === false ? false : undefined),
  },
  at_least: {
    parameters: { level: 'int', floor: 'int' },
    cel: 'level >= floor',
    decide: ({ level, floor }) => (level === undefined || floor === undefined ? undefined : level >= floor),
  },
  big_share: {
    parameters: { parts: 'int' },
    cel: '12 / parts > 4',
    decide: ({ parts }) => {
      if (parts === undefined) return undefined
      return parts === 0 ? { failure: 'caveat_evaluation' } : Math.trunc(12 / Number(parts)) > 4
    },
  },
} satisfies Record<string, Caveat>

export type CaveatName = keyof typeof CAVEATS

export const CAVEAT_NAMES = Object.keys(CAVEATS) as CaveatName[]

export function printCaveats(negated: readonly CaveatName[]): string[] {
  return CAVEAT_NAMES.map((name) => {
    const { parameters, cel } = CAVEATS[name]
    const list = Object.entries(parameters).map(([parameter, type]) => `${parameter} ${type}`)
    return `caveat ${name}(${list.join(', ')}) { ${negated.includes(name) ? `!(${cel})` : cel} }`
  })
}

export function evaluateCaveat(name: CaveatName, negated: boolean, values: Context): Verdict {
  const { parameters, decide }: Caveat = CAVEATS[name]
  for (const [parameter, type] of Object.entries(parameters)) {
    const wanted = type === 'bool' ? 'boolean' : 'number'
    if (parameter in values && typeof values[parameter] !== wanted) return { failure: 'caveat_parameter' }
  }
  const verdict = decide(values) ?? { missing: Object.keys(parameters).filter((parameter) => !(parameter in values)) }
  return typeof verdict === 'boolean' ? verdict !== negated : verdict
}
