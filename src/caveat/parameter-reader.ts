// Supplies a caveat's evaluator with the value of each parameter, and builds the errors for ill-typed values.

import { Unknown, type Value } from '../cel/index.js'
import { CloveError, quote } from '../model/errors.js'
import type { Json, JsonObject } from '../model/json.js'
import { fromJson } from './from-json.js'
import { formatParameterType, type ParameterType } from './parameter-type.js'

const EXPECTED_FORMS: Readonly<Partial<Record<ParameterType['name'], string>>> = {
  int: 'a whole number',
  uint: 'a whole number that is not negative',
  bytes: 'padded base64 text',
  duration: 'text such as "1h30m"',
  timestamp: 'text such as "2030-01-02T03:04:05Z"',
  ipaddress: 'text such as "192.0.2.1"',
}

export function parameterError(caveatName: string, parameter: string, message: string): CloveError {
  return new CloveError('caveat_parameter', message, { caveat_name: caveatName, parameter_name: parameter })
}

/**
 * Reads one parameter from the stored context or the request's, and converts it to a CEL value. It caches conversions,
 * because a lookup evaluates the same caveat for many relationships.
 */
export class ParameterReader {
  private readonly missing: Unknown
  private readonly storedValues = new WeakMap<JsonObject, Value>()
  private lastRequestString: { readonly json: Json; readonly value: Value } | undefined

  constructor(
    private readonly caveatName: string,
    readonly name: string,
    private readonly type: ParameterType,
  ) {
    this.missing = new Unknown(new Set([name]))
  }

  /** Returns an `Unknown` if neither context has the parameter. Throws `caveat_parameter` if its value is ill typed. */
  read(stored: JsonObject | undefined, request: JsonObject | undefined): Value | Unknown {
    if (stored && Object.hasOwn(stored, this.name)) return this.fromStored(stored)
    return request && Object.hasOwn(request, this.name) ? this.fromRequest(request[this.name]) : this.missing
  }

  convert(json: Json): Value {
    const value = fromJson(this.type, json)
    if (value !== undefined) return value
    const form = EXPECTED_FORMS[this.type.name]
    const expected = quote(formatParameterType(this.type)) + (form ? `: ${form}` : '')
    const message = `parameter ${quote(this.name)} of caveat ${quote(this.caveatName)} must be of type ${expected}`
    throw parameterError(this.caveatName, this.name, message)
  }

  private fromStored(stored: JsonObject): Value {
    const json = stored[this.name]
    // Converting these values is faster than a cache lookup.
    if (typeof json !== 'object' && (typeof json !== 'string' || this.type.name === 'string')) return this.convert(json)
    let value = this.storedValues.get(stored)
    if (value === undefined) {
      value = this.convert(json)
      this.storedValues.set(stored, value)
    }
    return value
  }

  /** A caller may modify its context between requests, so only strings, which are immutable, are cached. */
  private fromRequest(json: Json): Value {
    if (typeof json !== 'string' || this.type.name === 'string') return this.convert(json)
    if (this.lastRequestString?.json !== json) this.lastRequestString = { json, value: this.convert(json) }
    return this.lastRequestString.value
  }
}
