/** The caveat on the relationship that leads to a step of a trace. One that fails to evaluate is conditional. */
export interface Gate {
  readonly caveat: string
  readonly result: 'yes' | 'no' | 'conditional'
}

/** The API's trace has no field for a relationship, so a gate travels as its step's `source`, which is `KIND:ID`. */
export const formatGate = ({ caveat, result }: Gate): string => `caveat:${caveat}=${result}`

export function parseGate(source = ''): Gate | undefined {
  const [, caveat, result] = /^caveat:([^=]+)=(yes|no|conditional)$/.exec(source) ?? []
  return caveat ? { caveat, result: result as Gate['result'] } : undefined
}
