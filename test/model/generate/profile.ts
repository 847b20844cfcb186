import type { Random } from './random.js'

/** The leanings of one case. Cases that each lean their own way reach more than cases that are all average. */
export interface Style {
  /** If not, neither names nor objects ever lead back to themselves. */
  readonly cyclic: boolean
  readonly wide: boolean
  readonly longChain: boolean
  /** A depth limit low enough to be met. The engine may then decline to answer, but never answer wrongly. */
  readonly shallow: boolean
  /** A garbage collection window so short that history falls out of it. */
  readonly forgetful: boolean
  /** In the order in which acyclic relationships point. */
  readonly types: readonly string[]
  readonly ids: readonly string[]
  readonly operators: readonly ('+' | '&' | '-')[]
  readonly allChance: number
  readonly caveatChance: number
  readonly expiryChance: number
  readonly wildcardChance: number
}

// Mixed case, digits, punctuation and shared prefixes, as results are sorted and filtered by id.
const IDS = ['a', 'ab', 'B', '10', '9', 'a/b', '_', '+x']

export function randomStyle(random: Random, fixed: Partial<Style>): Style {
  return {
    cyclic: random.chance(0.6),
    wide: false,
    longChain: false,
    shallow: false,
    forgetful: random.chance(0.2),
    types: [...random.some(['doc', 'acme/folder', 'acme/west/team', 'group'], random.between(1, 3)), 'user'],
    ids: random.some(IDS, random.between(2, 5)),
    operators: random.pick([['+'], ['+', '+', '+', '&', '-'], ['+', '&'], ['+', '-'], ['+', '&', '-', '-']]),
    allChance: random.pick([0, 0.15, 0.4]),
    caveatChance: random.pick([0, 0.15, 0.5]),
    expiryChance: random.pick([0, 0.1, 0.4]),
    wildcardChance: random.pick([0, 0.3, 0.6]),
    ...fixed,
  }
}
