import { CloveError, quote } from '../model/errors.js'
import type { Json, JsonObject } from '../model/json.js'
import { convert } from './from-json.js'
import { Unknown, type Value } from '../cel/values.js'
import { formatParameterType, type ParameterType } from './parameter-type.js'

const EXAMPLES: Readonly<Partial<Record<ParameterType['name'], string>>> = {
  int: 'a whole number',
  uint: 'a whole number that is not negative',
  bytes: 'padded base64 text',
  duration: 'text such as "1h30m"',
  timestamp: 'text such as "2030-01-02T03:04:05Z"',
  ipaddress: 'text such as "192.0.2.1"',
}

export function parameterError(caveat: string, parameter: string, message: string): CloveError {
  return new CloveError('caveat_parameter', message, { caveat_name: caveat, parameter_name: parameter })
}

/** Finds one parameter's value in the contexts, and spares the conversions that a lookup would repeat. */
export class Parameter {
  private readonly missing: Unknown
  private readonly storedValues = new WeakMap<JsonObject, Value>()
  private lastScalar: { readonly json: Json; readonly value: Value } | undefined

  constructor(
    private readonly caveat: string,
    readonly name: string,
    private readonly type: ParameterType,
  ) {
    this.missing = new Unknown(new Set([name]))
  }

  /** `Unknown` when neither context has it. */
  valueIn(stored: JsonObject | undefined, request: JsonObject | undefined): Value | Unknown {
    if (stored && Object.hasOwn(stored, this.name)) return this.fromStored(stored)
    return request && Object.hasOwn(request, this.name) ? this.fromRequest(request[this.name]) : this.missing
  }

  convert(json: Json): Value {
    const value = convert(this.type, json)
    if (value !== undefined) return value
    const example = EXAMPLES[this.type.name]
    const expected = quote(formatParameterType(this.type)) + (example ? `: ${example}` : '')
    const message = `parameter ${quote(this.name)} of caveat ${quote(this.caveat)} must be of type ${expected}`
    throw parameterError(this.caveat, this.name, message)
  }

  private fromStored(stored: JsonObject): Value {
    const json = stored[this.name]
    // These convert faster than they are looked up.
    if (typeof json !== 'object' && (typeof json !== 'string' || this.type.name === 'string')) return this.convert(json)
    let value = this.storedValues.get(stored)
    if (value === undefined) {
      value = this.convert(json)
      this.storedValues.set(stored, value)
    }
    return value
  }

  /** A caller may change its object between requests, so only what cannot change is remembered. */
  private fromRequest(json: Json): Value {
    if (typeof json !== 'string' || this.type.name === 'string') return this.convert(json)
    if (this.lastScalar?.json !== json) this.lastScalar = { json, value: this.convert(json) }
    return this.lastScalar.value
  }
}
