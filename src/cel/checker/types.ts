// The static types of CEL, and how they combine.

/** `list<int>` has the name `list` and one part. */
export interface Type {
  readonly name: string
  readonly parts: readonly Type[]
  /** The number of names in it, its own included. */
  readonly size: number
  /** Whether `null` may stand in for it. */
  readonly nullable: boolean
}

const NULLABLE: readonly string[] = ['duration', 'ipaddress', 'optional', 'timestamp']

export function typeNamed(name: string, ...parts: Type[]): Type {
  return { name, parts, size: parts.reduce((sum, part) => sum + part.size, 1), nullable: NULLABLE.includes(name) }
}

export const DYN: Type = typeNamed('dyn')
export const BOOL: Type = typeNamed('bool')
/** A type that nothing has settled, such as that of the elements of `[]`. It gives way to any other. */
export const OPEN: Type = typeNamed('?')

export const isDynamic = (type: Type): boolean => type === DYN || type === OPEN

export function showType(type: Type): string {
  if (type === OPEN) return 'dyn'
  return type.parts.length > 0 ? `${type.name}<${type.parts.map(showType).join(', ')}>` : type.name
}

/** Reads types such as `int, map<string, list<A>>`. */
export function readTypes(text: string): Type[] {
  const tokens = text.match(/\w+|[<>]/g) ?? []
  const read = (): Type[] => {
    const types: Type[] = []
    for (let name = tokens.shift(); name && name !== '>'; name = tokens.shift()) {
      const parts = tokens[0] === '<' && tokens.shift() ? read() : []
      types.push(name === 'dyn' ? DYN : typeNamed(name, ...parts))
    }
    return types
  }
  return read()
}

export const isNullFor = (a: Type, b: Type): boolean =>
  (a.name === 'null' && b.nullable) || (b.name === 'null' && a.nullable)

/** The type that holds the values of both, or undefined if they disagree. `ofNull` is for `null` and a nullable type. */
export function join(a: Type, b: Type, ofNull?: Type): Type | undefined {
  if (a === b || a === DYN || b === OPEN) return a
  if (isDynamic(a) || b === DYN) return b
  if (isNullFor(a, b)) return ofNull ?? b
  if (a.name !== b.name) return undefined
  if (a.parts.length === 0) return a
  const parts = a.parts.map((part, at) => join(part, b.parts[at], ofNull))
  return parts.every((part) => part !== undefined) ? typeNamed(a.name, ...parts) : undefined
}

/** Two open types may yet turn out to differ. */
export function isSame(a: Type, b: Type): boolean {
  return a !== OPEN && a.name === b.name && a.parts.every((part, at) => isSame(part, b.parts[at]))
}
