// CEL's values. An int is a bigint, a double a number, a list an array and a map a `Map`. None is ever changed.
import { spend } from './meter.js'

export class Uint {
  constructor(readonly value: bigint) {}
}

export class Timestamp {
  /** `nanos` counts from 1970. `offset` is the seconds of the zone that it was written in, and undefined for `Z`. */
  constructor(
    readonly nanos: bigint,
    readonly offset?: number,
  ) {}
}

export class Duration {
  constructor(readonly nanos: bigint) {}
}

export class Address {
  /** Equal addresses have the same key. */
  readonly key: string

  constructor(
    readonly bytes: readonly number[],
    readonly zone: string,
  ) {
    this.key = String.fromCharCode(bytes.length, ...bytes) + zone
  }
}

export class Optional {
  constructor(readonly value: Value | undefined) {}
}

export const NONE: Optional = new Optional(undefined)

export class TypeValue {
  constructor(readonly name: string) {}
}

/** A map that an expression spells out, as opposed to one from a context. */
export class MapLiteral extends Map<MapKey, Value> {}

export type MapKey = null | boolean | bigint | number | string | Uint
export type ListValue = readonly Value[]
export type MapValue = ReadonlyMap<MapKey, Value>
export type Value = MapKey | Uint8Array | Timestamp | Duration | Address | Optional | TypeValue | ListValue | MapValue

/** CEL's error value, which `&&`, `||`, `all` and `exists` can absorb. `cause` must hold nothing from a context. */
export class Failure {
  constructor(readonly cause: string) {}
}

/** The outcome of an expression that waits for parameters. */
export class Unknown {
  constructor(readonly missing: ReadonlySet<string>) {}

  with(other: Unknown | undefined): Unknown {
    if (other === undefined || other === this) return this
    spend(2 + 2 * this.missing.size)
    for (const name of this.missing) {
      if (other.missing.has(name)) continue
      spend(30 + 8 * (this.missing.size + other.missing.size))
      return new Unknown(new Set([...this.missing, ...other.missing]))
    }
    return other
  }
}

export type NoValue = Failure | Unknown
export type Outcome = Value | NoValue

export function isNoValue(outcome: Outcome): outcome is NoValue {
  return typeof outcome === 'object' && (outcome instanceof Failure || outcome instanceof Unknown)
}

/** The outcome of an operator of which at least one operand has no value. A failure outranks an unknown. */
export function noValueOf(left: Outcome, right: Outcome): NoValue {
  if (left instanceof Failure) return left
  if (right instanceof Failure) return right
  return right instanceof Unknown ? right.with(left instanceof Unknown ? left : undefined) : (left as Unknown)
}

export const isList = (value: Outcome): value is ListValue => Array.isArray(value)
export const isMap = (value: Outcome): value is MapValue => value instanceof Map

const PRIMITIVES: Readonly<Record<string, string>> = {
  boolean: 'bool',
  bigint: 'int',
  number: 'double',
  string: 'string',
}

export function typeName(value: Value): string {
  if (typeof value !== 'object') return PRIMITIVES[typeof value]
  if (value === null) return 'null_type'
  if (isList(value)) return 'list'
  if (isMap(value)) return 'map'
  if (value instanceof Uint) return 'uint'
  if (value instanceof Timestamp) return 'google.protobuf.Timestamp'
  if (value instanceof Duration) return 'google.protobuf.Duration'
  if (value instanceof Address) return 'ipaddress'
  if (value instanceof Optional) return 'optional_type'
  return value instanceof TypeValue ? 'type' : 'bytes'
}

export function noOverload(name: string, ...operands: readonly Value[]): Failure {
  spend(60)
  const types = operands.map((operand) => typeName(operand).replace('google.protobuf.', ''))
  return new Failure(`\`${name}\` does not apply to (${types.join(', ')})`)
}
