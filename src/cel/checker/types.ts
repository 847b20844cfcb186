// The static types of CEL, and the rules for combining two of them.

/** A static type. For example, `list<int>` has the name `list` and one part, `int`. */
export interface Type {
  readonly name: string
  readonly parts: readonly Type[]
  /** The number of type names that it contains, including its own. */
  readonly size: number
  /** Whether `null` is accepted where this type is expected. */
  readonly nullable: boolean
}

const NULLABLE: readonly string[] = ['duration', 'ipaddress', 'optional', 'timestamp']

export function makeType(name: string, ...parts: Type[]): Type {
  return { name, parts, size: parts.reduce((sum, part) => sum + part.size, 1), nullable: NULLABLE.includes(name) }
}

export const DYN: Type = makeType('dyn')
export const BOOL: Type = makeType('bool')
/**
 * A type that has not been inferred, such as the element type of `[]`. Joining it with another type returns the other.
 */
export const UNRESOLVED: Type = makeType('?')

export const isDynamic = (type: Type): boolean => type === DYN || type === UNRESOLVED

export function formatType(type: Type): string {
  if (type === UNRESOLVED) return 'dyn'
  return type.parts.length > 0 ? `${type.name}<${type.parts.map(formatType).join(', ')}>` : type.name
}

/** Parses a list of types, such as `int, map<string, list<A>>`. */
export function parseTypes(text: string): Type[] {
  const tokens = text.match(/\w+|[<>]/g) ?? []
  const read = (): Type[] => {
    const types: Type[] = []
    for (let name = tokens.shift(); name && name !== '>'; name = tokens.shift()) {
      const parts = tokens[0] === '<' && tokens.shift() ? read() : []
      types.push(name === 'dyn' ? DYN : makeType(name, ...parts))
    }
    return types
  }
  return read()
}

export const isNullAndNullable = (a: Type, b: Type): boolean =>
  (a.name === 'null' && b.nullable) || (b.name === 'null' && a.nullable)

/**
 * Returns a type that covers the values of both `a` and `b`, or undefined if they are incompatible. If `nullJoin` is
 * given, it is the result of joining `null` with a nullable type.
 */
export function joinTypes(a: Type, b: Type, nullJoin?: Type): Type | undefined {
  if (a === b || a === DYN || b === UNRESOLVED) return a
  if (isDynamic(a) || b === DYN) return b
  if (isNullAndNullable(a, b)) return nullJoin ?? b
  if (a.name !== b.name) return undefined
  if (a.parts.length === 0) return a
  const parts = a.parts.map((part, index) => joinTypes(part, b.parts[index], nullJoin))
  return parts.every((part) => part !== undefined) ? makeType(a.name, ...parts) : undefined
}

/** Two unresolved types do not count as the same, because they may turn out to differ. */
export function isSameType(a: Type, b: Type): boolean {
  return a !== UNRESOLVED && a.name === b.name && a.parts.every((part, index) => isSameType(part, b.parts[index]))
}
