import type { Parent } from '../../../src/evaluate/query.js'
import type { Context } from './caveats.js'
import { checkEach, type Outcome, type Target } from './check.js'
import type { Expr } from './schema.js'
import { World } from './world.js'

/** Keeps the outcomes of the targets that lie under the parent, as if every type had a permission that says so. */
export function confine(
  outcomes: readonly Outcome[],
  world: World,
  targets: readonly Target[],
  { object, via }: Parent,
  context: Context,
): Outcome[] {
  const definitions = Object.entries(world.schema.definitions).map(([type, { relations }]) => {
    const inside = via
      .filter((name) => name in relations)
      .reduce((left: Expr, name): Expr => ({ kind: '+', left, right: { kind: '->', via: name, target: 'inside' } }), {
        kind: 'self',
      })
    return [type, { relations, permissions: { inside } }]
  })
  const tree = new World(
    { ...world.schema, definitions: Object.fromEntries(definitions) },
    world.relationships,
    world.nowMs,
  )
  const queries = targets.map(({ resource }) => ({ resource, permission: 'inside' }))
  return checkEach(tree, queries, { ...object, relation: '' }, context).map((inside, at) => both(inside, outcomes[at]))
}

function both(...sides: readonly Outcome[]): Outcome {
  if (sides.some(({ kind }) => kind === 'no')) return { kind: 'no' }
  const codes = sides.flatMap((side) => (side.kind === 'error' ? side.codes : []))
  if (codes.length > 0) return { kind: 'error', codes }
  const missing = [...new Set(sides.flatMap((side) => (side.kind === 'conditional' ? side.missing : [])))].sort()
  return missing.length > 0 ? { kind: 'conditional', missing } : { kind: 'yes' }
}
