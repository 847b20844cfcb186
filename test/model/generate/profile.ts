import type { Random } from './random.js'

/** The generator's settings for one case. Cases that are each extreme in some way find more bugs than average ones. */
export interface Profile {
  /** If false, neither the schema nor the relationships have a cycle. */
  readonly cyclic: boolean
  readonly wide: boolean
  readonly longChain: boolean
  /** A depth limit low enough to be met. The engine may then decline to answer, but never answer wrongly. */
  readonly hasLowDepthLimit: boolean
  /** A garbage collection window so short that history falls out of it. */
  readonly hasShortGcWindow: boolean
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

export function randomProfile(random: Random, fixed: Partial<Profile>): Profile {
  return {
    cyclic: random.chance(0.6),
    wide: false,
    longChain: false,
    hasLowDepthLimit: false,
    hasShortGcWindow: random.chance(0.2),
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
