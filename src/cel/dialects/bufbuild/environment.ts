// CEL for rule and sync files. They run on the CEL library, for its string extensions.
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
import { Halt, metered } from '../../meter.js'
import { MAX_RULE_STEPS } from '../../limits.js'
import { OVERRIDES } from './overrides.js'

export type CelNode = ReturnType<typeof parse>['expr']
export type CelProgram = (bindings: object) => CelResult

export function celEnvWith(...own: readonly CelFunc[]): CelEnv {
  return celEnv({ funcs: [...strings, ...OVERRIDES, ...own] })
}

export function celProgram(environment: CelEnv, node: CelNode): CelProgram {
  const run = plan(environment, node) as CelProgram
  return (bindings) => {
    const result = metered(MAX_RULE_STEPS, () => run(bindings))
    return result instanceof Halt ? celError(result.cause) : result
  }
}

function hasKey(this: CelMap, key: string): boolean {
  return this.get(key) !== undefined
}

/** The library's own maps deny having a key whose value is null. */
export function celMapOf(entries: ReadonlyMap<string, CelInput>): CelMap {
  return Object.assign(celMap(entries), { has: hasKey })
}
