import { type CelInput, celError, parse } from '@bufbuild/cel'
import { Environment } from '@marcbachmann/cel-js'
import { messageOf, quote } from '../../../model/errors.js'
import { isJsonObject } from '../../../model/json.js'
import type { Field } from '../../../yaml/field.js'
import { type CelProgram, celEnvWith, celMapOf, celProgram } from '../../../cel/dialects/bufbuild/environment.js'
import type { Inputs } from './inputs.js'

const VARIABLES = {
  name: 'string',
  resourceNamespace: 'string',
  namespacedName: 'string',
  request: 'map<string, dyn>',
  user: 'map<string, dyn>',
  headers: 'map<string, list<string>>',
  object: 'map<string, dyn>',
  body: 'bytes',
}

// One library checks types, and the other runs: only that one matches patterns in linear time.
const CHECKER = Object.entries(VARIABLES).reduce(
  (all, [name, type]) => all.registerVariable(name, type),
  new Environment({ homogeneousAggregateLiterals: false }).registerFunction(
    'matches(string, string): bool',
    () => false,
  ),
)
const RUNNER = celEnvWith()
/** Of a variable that is merely left out, the library's `has` would say false. */
const ABSENT = celError('the request has none')

/** The library would take an object with a `$typeName` for a protobuf message. */
function celOf(value: unknown): CelInput {
  if (Array.isArray(value)) return value.map(celOf)
  if (isJsonObject(value)) return celMapOf(new Map(Object.entries(value).map(([key, item]) => [key, celOf(item)])))
  return (Number.isSafeInteger(value) ? BigInt(value as number) : value) as CelInput
}

/** A rule's `if`. The function throws if it cannot be evaluated. */
export function compileCondition(at: Field): (inputs: Inputs) => boolean {
  const source = at.written()
  const { type, error } = CHECKER.check(source)
  if (error) throw at.error(`invalid CEL ${quote(source)}: ${error.message.split('\n')[0]}`)
  if (type !== 'bool') throw at.error(`${quote(source)} must be of type bool, not ${type}`)
  let program: CelProgram
  try {
    program = celProgram(RUNNER, parse(`${source}\n`).expr)
  } catch (cause) {
    throw at.error(`invalid CEL ${quote(source)}: ${messageOf(cause).split('\n')[0]}`)
  }
  const readsObject = /\bobject\b/.test(source)
  return ({ name, namespace, namespacedName, request, user, headers, object, body }) => {
    const result = program({
      name,
      resourceNamespace: namespace,
      namespacedName,
      request: celOf(request),
      user: celOf(user),
      headers: celOf(headers),
      object: readsObject && object ? celOf(object) : ABSENT,
      body: body === undefined ? ABSENT : Buffer.from(body),
    })
    if (typeof result !== 'boolean') throw at.error(`${quote(source)} could not be evaluated`)
    return result
  }
}
