// Parses a caveat's expression and checks its types against the declared parameters.
//
// A caveat is accepted if it is well typed in any of four modes: strict or lenient (see `CheckOptions`), with a `uint`
// parameter typed as an `int` or as a `uint`. SpiceDB's own mode is strict, with `int`. The others accept caveats that
// SpiceDB rejects, and must stay, because datastores may hold schemas that rely on them.

import {
  type CheckOptions,
  checkTypes,
  DYN,
  type Expression,
  type ExpressionError,
  makeType,
  parse,
  type StaticTypes,
  type Type,
  TypeCheckError,
} from '../cel/index.js'
import { hasUint, type ParameterType } from './parameter-type.js'

type Parameters = ReadonlyMap<string, ParameterType>

interface CheckMode extends CheckOptions {
  /** The static type of a `uint` parameter. SpiceDB declares it as an `int`. */
  readonly uintAs: 'int' | 'uint'
}

const SPICEDB_MODE: CheckMode = { uintAs: 'int', lenient: false }
const CHECK_MODES: readonly CheckMode[] = [
  SPICEDB_MODE,
  { uintAs: 'int', lenient: true },
  { uintAs: 'uint', lenient: false },
  { uintAs: 'uint', lenient: true },
]

function toCelType(type: ParameterType, mode: CheckMode): Type {
  if (type.name === 'list') return makeType('list', toCelType(type.of, mode))
  if (type.name === 'map') return makeType('map', makeType('string'), toCelType(type.of, mode))
  return type.name === 'any' ? DYN : makeType(type.name === 'uint' ? mode.uintAs : type.name)
}

function checkInMode(expression: Expression, parameters: Parameters, mode: CheckMode): StaticTypes {
  return checkTypes(expression, new Map([...parameters].map(([name, type]) => [name, toCelType(type, mode)])), mode)
}

/**
 * Parses and type-checks the text of a caveat. If no mode accepts it, throws the `ExpressionError` of the strict mode
 * that got furthest into the text.
 */
export function parseCaveat(source: string, parameters: Parameters): Expression {
  const { expression, errorAt } = parse(source)
  const takesUint = [...parameters.values()].some(hasUint)
  let furthest: ExpressionError | undefined
  for (const mode of CHECK_MODES.filter(({ uintAs }) => takesUint || uintAs === 'int')) {
    try {
      checkInMode(expression, parameters, mode)
      return expression
    } catch (thrown) {
      if (!(thrown instanceof TypeCheckError)) throw thrown
      const error = errorAt(thrown.node, thrown.message)
      if (!furthest || (!mode.lenient && error.start > furthest.start)) furthest = error
    }
  }
  throw furthest
}

/** Returns the types that SpiceDB infers, or undefined if SpiceDB would reject the expression. */
export function inferSpiceDBTypes(expression: Expression, parameters: Parameters): StaticTypes | undefined {
  try {
    return checkInMode(expression, parameters, SPICEDB_MODE)
  } catch (thrown) {
    if (thrown instanceof TypeCheckError) return undefined
    throw thrown
  }
}
