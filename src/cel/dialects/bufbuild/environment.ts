// The @bufbuild/cel runtime that the kube and sync dialects share. They use this library for its string extensions. The
// library's own operations are not metered: only the functions of overrides.ts count towards the cost limit.

import {
  type CelEnv,
  type CelFunc,
  type CelInput,
  type CelMap,
  type CelResult,
  celEnv,
  celError,
  celMap,
  type parse,
  plan,
} from '@bufbuild/cel'
import { strings } from '@bufbuild/cel/ext'
import { MAX_RULE_STEPS } from '../../limits.js'
import { FatalError, runMetered } from '../../meter.js'
import { OVERRIDES } from './overrides.js'

export type CelNode = ReturnType<typeof parse>['expr']
export type CelProgram = (bindings: object) => CelResult

export function createEnvironment(...extraFunctions: readonly CelFunc[]): CelEnv {
  return celEnv({ funcs: [...strings, ...OVERRIDES, ...extraFunctions] })
}

/** The returned program reports a failure, or exceeding the cost limit, as a `CelError` result. */
export function compileProgram(environment: CelEnv, node: CelNode): CelProgram {
  const run = plan(environment, node) as CelProgram
  return (bindings) => {
    const result = runMetered(MAX_RULE_STEPS, () => run(bindings))
    return result instanceof FatalError ? celError(result.message) : result
  }
}

function hasKey(this: CelMap, key: string): boolean {
  return this.get(key) !== undefined
}

/** Builds a map whose `has` is correct. The library's own maps report a key whose value is null as absent. */
export function toCelMap(entries: ReadonlyMap<string, CelInput>): CelMap {
  return Object.assign(celMap(entries), { has: hasKey })
}
