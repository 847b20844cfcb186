// The run-time values of CEL, and the two results that are not values: errors and unknowns. An int is a bigint, a
// double is a number, a list is an array and a map is a `Map`. A value is never modified once it is built, so it can be
// shared and cached.

import { charge } from './meter.js'

/** A CEL `uint`. It is wrapped because a plain bigint is an `int`. */
export class Uint {
  constructor(readonly value: bigint) {}
}

/** An instant, exact to the nanosecond, with the UTC offset that it was written in. */
export class Timestamp {
  /** `nanos` counts from 1970. `offsetSeconds` is undefined for a time that was written with `Z`. */
  constructor(
    readonly nanos: bigint,
    readonly offsetSeconds?: number,
  ) {}
}

/** A signed length of time. */
export class Duration {
  constructor(readonly nanos: bigint) {}
}

/** An `ipaddress` of 4 or 16 bytes. `zone` is an IPv6 zone such as `eth0`, or empty. */
export class IpAddress {
  /** Equal addresses have the same key. */
  readonly key: string

  constructor(
    readonly bytes: readonly number[],
    readonly zone: string,
  ) {
    this.key = String.fromCharCode(bytes.length, ...bytes) + zone
  }
}

/** A CEL optional, which is empty if `value` is undefined. */
export class Optional {
  constructor(readonly value: Value | undefined) {}
}

export const NONE: Optional = new Optional(undefined)

/** A type used as a value, such as `int` or the result of `type(x)`. */
export class TypeValue {
  constructor(readonly name: string) {}
}

/**
 * A map that is written in the expression, as opposed to one from a context. `isSubtreeOf` treats the two differently.
 */
export class MapLiteral extends Map<MapKey, Value> {}

export type MapKey = null | boolean | bigint | number | string | Uint
export type ListValue = readonly Value[]
export type MapValue = ReadonlyMap<MapKey, Value>
export type Value = MapKey | Uint8Array | Timestamp | Duration | IpAddress | Optional | TypeValue | ListValue | MapValue

/**
 * CEL's error value. It is returned rather than thrown, so that `&&`, `||`, `all` and `exists` can absorb it.
 *
 * The evaluator must never put a value from a caveat's context into `message`. The caller sees the message, and a
 * stored context may hold secrets.
 */
export class ErrorValue {
  constructor(readonly message: string) {}
}

/** The result of an expression that depends on parameters that were not supplied. It makes a check conditional. */
export class Unknown {
  constructor(readonly missing: ReadonlySet<string>) {}

  merge(other: Unknown | undefined): Unknown {
    if (other === undefined || other === this) return this
    charge(2 + 2 * this.missing.size)
    for (const name of this.missing) {
      if (other.missing.has(name)) continue
      charge(30 + 8 * (this.missing.size + other.missing.size))
      return new Unknown(new Set([...this.missing, ...other.missing]))
    }
    return other
  }
}

export type ErrorOrUnknown = ErrorValue | Unknown
export type Result = Value | ErrorOrUnknown

export function isErrorOrUnknown(result: Result): result is ErrorOrUnknown {
  return typeof result === 'object' && (result instanceof ErrorValue || result instanceof Unknown)
}

/** Returns the result of an operator when at least one operand is an error or an unknown. An error takes priority. */
export function mergeErrorOrUnknown(left: Result, right: Result): ErrorOrUnknown {
  if (left instanceof ErrorValue) return left
  if (right instanceof ErrorValue) return right
  return right instanceof Unknown ? right.merge(left instanceof Unknown ? left : undefined) : (left as Unknown)
}

export const isList = (value: Result): value is ListValue => Array.isArray(value)
export const isMap = (value: Result): value is MapValue => value instanceof Map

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
  if (value instanceof IpAddress) return 'ipaddress'
  if (value instanceof Optional) return 'optional_type'
  return value instanceof TypeValue ? 'type' : 'bytes'
}

export function noOverloadError(name: string, ...operands: readonly Value[]): ErrorValue {
  charge(60)
  const types = operands.map((operand) => typeName(operand).replace('google.protobuf.', ''))
  return new ErrorValue(`\`${name}\` does not apply to (${types.join(', ')})`)
}
