// Supports the `within` option of LookupResources, which keeps only the resources under one parent, such as a folder.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { didYouMean } from '../../model/did-you-mean.js'
import { CloveError, quote } from '../../model/errors.js'
import { type Definition, requireDefinition } from '../../schema/schema.js'
import { leafTerms, type Relation } from '../../schema/syntax/ast.js'
import { type Plan, PlanNode } from '../plan.js'
import type { Parent } from '../query.js'

/**
 * Returns the relations that lead from a type to its parents: those in `via`, or else those that its arrows start from.
 */
function upwardRelations({ members }: Definition, via: readonly string[]): Relation[] {
  const arrows = (): string[] =>
    [...members.values()]
      .flatMap((member) => (member.kind === 'permission' ? leafTerms(member.expr) : []))
      .flatMap((term) => (term.kind === 'arrow' ? term.via.text : []))
  return [...new Set(via.length > 0 ? via : arrows())]
    .map((name) => members.get(name))
    .filter((member) => member?.kind === 'relation')
}

/**
 * Builds the plan of a made-up permission, `inside = self + via->inside`. Taken as a subject, the parent has this
 * permission on itself and on exactly the objects under it. So the ordinary evaluator can decide containment, with its
 * handling of cycles, caveats and the depth limit.
 */
export function* planContainment(plan: Plan, resourceType: string, { object, via }: Parent): Coroutine<PlanNode> {
  requireDefinition(plan.schema, object.type)
  const nodes = new Map<string, PlanNode>()
  const nodeOf = (type: string): PlanNode => {
    const node = nodes.get(type) ?? new PlanNode(nodes.size, type, plan.symbols.typeId(type), undefined)
    node.self = type === object.type
    nodes.set(type, node)
    return node
  }
  const root = nodeOf(resourceType)
  for (const [type, node] of nodes) {
    for (const relation of upwardRelations(requireDefinition(plan.schema, type), via)) {
      for (const kind of plan.kindsOf(type, relation))
        if (!kind.wildcard) node.hops.push({ kind, target: nodeOf(kind.subjectType) })
    }
    yield
  }

  const followed = new Set([...nodes.values()].flatMap(({ hops }) => hops.map(({ kind }) => kind.relation)))
  const unused = via.find((name) => !followed.has(name))
  if (unused !== undefined) {
    const known = [...nodes.keys()].flatMap((type) => [...requireDefinition(plan.schema, type).members.keys()])
    throw new CloveError(
      'invalid_argument',
      `no relation ${quote(unused)} leads up from ${quote(resourceType)}${didYouMean(unused, known)}`,
    )
  }
  if (nodes.has(object.type) && root.hops.length > 0) return root
  const problem = via.length > 0 ? 'the given relations do not lead' : 'no arrows lead'
  throw new CloveError(
    'invalid_argument',
    `${problem} from ${quote(resourceType)} to ${quote(object.type)}; name the relations that do`,
  )
}
