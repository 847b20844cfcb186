// The CEL language as the rest of Clove uses it: parse, check types, compile, and run under a cost limit. README.md in
// this folder is a map.
//
// Caveats import this file, so it is bundled for the browser and loaded at start-up. Nothing that it reaches may import
// `dialects/`, `@bufbuild/cel` or a Node built-in.

export { allNames, childrenOf, type Expression } from './ast.js'
export { type CheckOptions, checkTypes, type StaticTypes, TypeCheckError } from './checker/check.js'
export { DYN, makeType, type Type } from './checker/types.js'
export type { Frame } from './evaluator/closures.js'
export { Program } from './evaluator/program.js'
export { ExpressionError } from './expression-error.js'
export { MAX_CAVEAT_STEPS, MAX_NESTING } from './limits.js'
export { runMetered } from './meter.js'
export { MAX_INT, MAX_UINT, MIN_INT, saturate, timesPowerOfTwo } from './numbers.js'
export { parse, requireWithinMaxLength } from './parser/parse.js'
export { tokenize } from './parser/tokenize.js'
export { printExpression } from './print.js'
export { parseIpAddress } from './stdlib/ip-addresses.js'
export { parseTimestamp } from './stdlib/times.js'
export {
  Duration,
  type ErrorOrUnknown,
  ErrorValue,
  isList,
  isMap,
  type Result,
  Uint,
  Unknown,
  type Value,
} from './values.js'
