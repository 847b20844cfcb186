// A gate is the caveat on the relationship that leads to a step of a check's trace, together with its result.

/** A caveat that fails to evaluate has the result `conditional`. */
export interface Gate {
  readonly caveat: string
  readonly result: 'yes' | 'no' | 'conditional'
}

/**
 * Encodes a gate for SpiceDB's trace message. That message has no field for it, so it is sent in the step's `source`
 * field, whose format is `KIND:ID`.
 */
export const formatGate = ({ caveat, result }: Gate): string => `caveat:${caveat}=${result}`

export function parseGate(source = ''): Gate | undefined {
  const [, caveat, result] = /^caveat:([^=]+)=(yes|no|conditional)$/.exec(source) ?? []
  return caveat ? { caveat, result: result as Gate['result'] } : undefined
}
