// The graph's hash functions. They are seeded at random when the process starts: users choose object ids, and must not
// be able to pick ones that collide.

const [SEED, SECOND_SEED] = crypto.getRandomValues(new Int32Array(2))

function mix(hash: number): number {
  const spread = Math.imul(hash ^ (hash >>> 16), 0x7feb352d)
  const respread = Math.imul(spread ^ (spread >>> 15), 0x846ca68b)
  return respread ^ (respread >>> 16)
}

/** Distinct integers always get distinct hashes. */
export function hashInt(value: number): number {
  return mix(value ^ SEED)
}

export function hashPair(first: number, second: number): number {
  return mix(hashInt(first) + Math.imul(second, SECOND_SEED | 1))
}

export function hashText(type: number, text: string): number {
  let hash = hashInt(type)
  for (let index = 0; index < text.length; index++) {
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x9e3779b1)
    hash ^= hash >>> 15
  }
  return mix(hash ^ SECOND_SEED)
}
