// Builds the trace that explains a check. It follows the schema as written, not the merged plan, and includes every
// branch whether or not the answer needed it. Each step's outcome comes from the Solver, so a trace agrees with the
// check.

import { type Edge, NONE, type ObjectHandle } from '../graph/reader.js'
import type { Coroutine } from '../model/concurrency/coroutine.js'
import { CloveError } from '../model/errors.js'
import type { CaveatRef, ObjectRef } from '../model/relationship.js'
import type { Gate } from '../model/trace-gate.js'
import { leafTerms, type Relation } from '../schema/syntax/ast.js'
import { CaveatEvaluator, type UndecidedReason } from './caveat-evaluator.js'
import { rejectWildcardSubject, resultOrError } from './check/check.js'
import { Solver } from './check/solver.js'
import type { PlanNode } from './plan.js'
import type { Answer, CheckQuery, EvaluationScope } from './query.js'
import { QuerySubject } from './query-subject.js'
import { sortedBy } from './sort.js'

/** One relation or permission of one object, with its own answer for the subject. */
export interface TraceStep {
  readonly resource: ObjectRef
  readonly name: string
  readonly isPermission: boolean
  readonly outcome: Answer | CloveError
  /** The caveats that the outcome depends on, at this step or below it. */
  readonly caveats: readonly CaveatRef[]
  /** Set if the relationship that leads here has a caveat. The outcome does not include it. */
  readonly gate?: Gate
  /** True if the step's children are shown elsewhere: at an ancestor in a cycle, or earlier in a very large trace. */
  repeat: boolean
  readonly children: TraceStep[]
}

const MAX_STEPS = 100_000
/** Until a trace has this many steps, a step that is reached in several ways is shown in full each time. */
const MAX_STEPS_WITH_REPEATS = 5000
/** Clove and its clients encode and decode traces recursively, so a deeper one could overflow the stack. */
const MAX_HEIGHT = 2048

/**
 * Finds out which caveats matter to an answer. It evaluates none, and reports each caveat as if it were a missing
 * parameter. The Solver's conditional answer then lists exactly those that the answer depends on.
 */
class CaveatCollector extends CaveatEvaluator {
  protected override evaluate(caveat: CaveatRef): UndecidedReason {
    return [JSON.stringify(caveat)]
  }
}

interface PendingStep {
  readonly resource: ObjectRef
  readonly object: ObjectHandle
  readonly node: PlanNode
  readonly gate?: Gate
  readonly parent: PendingStep | undefined
  readonly into: TraceStep[]
  readonly depth: number
  readonly height: number
}

/** Returns a trace or an error for each query. The size limit applies to all of them together. */
export function* traceMany(
  scope: EvaluationScope,
  queries: readonly CheckQuery[],
): Coroutine<(TraceStep | CloveError)[]> {
  const counter = { steps: 0 }
  const traces: (TraceStep | CloveError)[] = []
  for (const query of queries) {
    traces.push(yield* resultOrError(trace(scope, query, counter)))
    if (counter.steps > MAX_STEPS) throw traceTooLargeError(`${MAX_STEPS} steps`)
  }
  return traces
}

function traceTooLargeError(limit: string): CloveError {
  return new CloveError('resource_exhausted', `the trace has more than ${limit}; trace a narrower question`)
}

function* trace(scope: EvaluationScope, query: CheckQuery, counter: { steps: number }): Coroutine<TraceStep> {
  const node = scope.plan.node(query.resource.type, query.permission)
  rejectWildcardSubject(query.subject, 'subject.object_id')
  const subject = new QuerySubject(scope, query.subject)
  const caveatEvaluator = new CaveatEvaluator(scope, query.context)
  const solver = new Solver(scope, caveatEvaluator, subject)
  const caveatSolver = new Solver(scope, new CaveatCollector(scope, undefined), subject)
  const { resource } = query
  const root: PendingStep = {
    resource,
    object: subject.handleOf(node.typeId, resource),
    node,
    parent: undefined,
    into: [],
    depth: 0,
    height: 0,
  }
  const shown = new Set<string>()
  const queue = [root]
  for (const pending of queue) {
    const { object, node } = pending
    const outcome = yield* resultOrError(solver.answer(object, node))
    const withoutContext = yield* resultOrError(caveatSolver.answer(object, node))
    const caveats = 'missing' in withoutContext ? withoutContext.missing.map((text): CaveatRef => JSON.parse(text)) : []
    const name = node.member?.name.text ?? ''
    const isPermission = node.member?.kind === 'permission'
    const step: TraceStep = {
      resource: pending.resource,
      name,
      isPermission,
      outcome,
      caveats,
      gate: pending.gate,
      repeat: false,
      children: [],
    }
    pending.into.push(step)

    const key = `${object} ${node.id}`
    step.repeat = shown.has(key) && (queue.length > MAX_STEPS_WITH_REPEATS || isInCycle(pending))
    shown.add(key)
    if (step.repeat || pending.depth > scope.maxDepth) continue
    const below = yield* childSteps(scope, pending, step.children, caveatEvaluator)
    counter.steps += below.length + caveats.length
    if (counter.steps > MAX_STEPS) throw traceTooLargeError(`${MAX_STEPS} steps`)
    if (below.length > 0 && pending.height >= MAX_HEIGHT) throw traceTooLargeError(`${MAX_HEIGHT} levels`)
    for (const next of below) queue.push(next)
  }
  return root.into[0]
}

function isInCycle({ object, node, parent }: PendingStep): boolean {
  for (let above = parent; above; above = above.parent) if (above.object === object && above.node === node) return true
  return false
}

function* childSteps(
  { plan, reader }: EvaluationScope,
  parent: PendingStep,
  into: TraceStep[],
  caveatEvaluator: CaveatEvaluator,
): Coroutine<PendingStep[]> {
  const { member, type } = parent.node
  const below: PendingStep[] = []
  const height = parent.height + 1
  let edgeCount = 0

  function gateOf(edge: Edge): Gate | undefined {
    const caveat = reader.caveatOf(edge)?.name
    if (caveat === undefined) return undefined
    const holds = caveatEvaluator.evaluateEdge(edge)
    return { caveat, result: holds === true ? 'yes' : holds === false ? 'no' : 'conditional' }
  }

  /** Adds a step for each edge of a relation: to `target` for an arrow, or else to each subject set's own relation. */
  function* followRelation(relation: Relation, target?: string): Coroutine<void> {
    const reached: PendingStep[] = []
    for (const kind of plan.kindsOf(type, relation)) {
      const name = target ?? kind.subjectRelation
      if (!plan.schema.definitions.get(kind.subjectType)?.members.has(name)) continue
      const node = plan.node(kind.subjectType, name)
      for (let edge = reader.firstFrom(parent.object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        if (++edgeCount % 256 === 0) yield
        const object = reader.subjectOf(edge)
        const resource = { type: kind.subjectType, id: reader.idOf(object) }
        reached.push({ resource, object, node, gate: gateOf(edge), parent, into, depth: parent.depth + 1, height })
        if (below.length + reached.length > MAX_STEPS) throw traceTooLargeError(`${MAX_STEPS} steps`)
      }
    }
    for (const pending of yield* sortedBy(reached, ({ resource }) => resource.id)) below.push(pending)
  }

  if (member?.kind === 'relation') yield* followRelation(member)
  for (const term of member?.kind === 'permission' ? leafTerms(member.expr) : []) {
    if (term.kind === 'ref')
      below.push({ ...parent, node: plan.node(type, term.name.text), gate: undefined, parent, into, height })
    if (term.kind !== 'arrow') continue
    const via = plan.node(type, term.via.text).member
    if (via?.kind === 'relation') yield* followRelation(via, term.target.text)
  }
  return below
}
