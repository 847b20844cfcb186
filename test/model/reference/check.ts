import type { ObjectRef, Subject } from '../../../src/model/relationship.js'
import type { Context } from './caveats.js'
import { Circuit, type Gate } from './circuit.js'
import { MAYBE, wellFounded, YES } from './well-founded.js'
import type { World } from './world.js'

export type Outcome =
  | { readonly kind: 'yes' | 'no' }
  | { readonly kind: 'conditional'; readonly missing: readonly string[] }
  /** Any one of the codes is right. */
  | { readonly kind: 'error'; readonly codes: readonly string[] }

export interface Target {
  readonly resource: ObjectRef
  readonly permission: string
}

export function checkEach(world: World, targets: readonly Target[], subject: Subject, context: Context): Outcome[] {
  const circuit = new Circuit(world, subject, context)
  const roots = targets.map(({ resource, permission }) => circuit.member(resource, permission))
  const values = wellFounded(circuit.gates)
  return roots.map((root) => {
    if (values[root] === MAYBE) return explainUndecided(circuit.gates, values, root)
    return { kind: values[root] === YES ? 'yes' : 'no' }
  })
}

/** Whether the target depends on itself, whatever the answer. */
export function liesOnCycle(world: World, { resource, permission }: Target, subject: Subject): boolean {
  const circuit = new Circuit(world, subject, {})
  const root = circuit.member(resource, permission)
  return reachable(circuit.gates, circuit.gates[root].inputs, () => true).has(root)
}

function explainUndecided(gates: readonly Gate[], values: readonly number[], root: number): Outcome {
  const undecided = (gate: number): boolean => values[gate] === MAYBE
  const missing = new Set<string>()
  const codes = new Set<string>()
  for (const index of reachable(gates, [root], undecided)) {
    const gate = gates[index]
    if (gate.kind === 'not' && !codes.has('exclusion_cycle') && reachable(gates, gate.inputs, undecided).has(index)) {
      codes.add('exclusion_cycle')
    }
    if (gate.kind !== 'leaf' || typeof gate.verdict === 'boolean') continue
    if ('failure' in gate.verdict) codes.add(gate.verdict.failure)
    else for (const name of gate.verdict.missing) missing.add(name)
  }
  return codes.size > 0 ? { kind: 'error', codes: [...codes] } : { kind: 'conditional', missing: [...missing].sort() }
}

function reachable(gates: readonly Gate[], from: readonly number[], passable: (gate: number) => boolean): Set<number> {
  const seen = new Set(from.filter(passable))
  for (const gate of seen) for (const input of gates[gate].inputs) if (passable(input)) seen.add(input)
  return seen
}
