import { type Edge, NONE, type ObjectHandle } from '../graph/reader.js'
import { CloveError } from '../model/errors.js'
import type { Gate } from '../model/trace-gate.js'
import type { CaveatRef, ObjectRef } from '../model/relationship.js'
import type { Work } from '../model/concurrency/coroutine.js'
import { type Relation, termsOf } from '../schema/syntax/ast.js'
import { orFailure, refuseWildcard } from './check/check.js'
import { Conditions, type Doubt } from './caveat-evaluator.js'
import type { PlanNode } from './plan.js'
import type { Answer, CheckQuestion, Scope } from './query.js'
import { Solver } from './check/solver.js'
import { sortedBy } from './sort.js'
import { SoughtSubject } from './query-subject.js'

/** One relation or permission of one object, with its own answer for the subject. */
export interface TraceStep {
  readonly resource: ObjectRef
  readonly name: string
  readonly isPermission: boolean
  readonly outcome: Answer | CloveError
  /** The caveats on which the outcome hangs, here or further down. */
  readonly caveats: readonly CaveatRef[]
  /** Set if the relationship that leads here has a caveat. The outcome does not include it. */
  readonly gate?: Gate
  /** Set on a step whose children are shown elsewhere: above it in a cycle, or earlier in a very large trace. */
  repeat: boolean
  readonly children: TraceStep[]
}

const MOST_STEPS = 100_000
/** Up to here, a step that is reached in several ways is shown in full each time. */
const MOST_STEPS_WITH_REPEATS = 5000
/** Traces are encoded by recursion, here and in clients. */
const MOST_HEIGHT = 2048

/** Evaluates no caveat, and reports each as missing, so that a conditional answer names the caveats that matter. */
class UnreadConditions extends Conditions {
  protected override evaluate(caveat: CaveatRef): Doubt {
    return [JSON.stringify(caveat)]
  }
}

interface Place {
  readonly resource: ObjectRef
  readonly object: ObjectHandle
  readonly node: PlanNode
  readonly gate?: Gate
  readonly parent: Place | undefined
  readonly into: TraceStep[]
  readonly depth: number
  readonly height: number
}

/** Gives each question's trace, or the failure that kept it from having one. */
export function* traceMany(scope: Scope, questions: readonly CheckQuestion[]): Work<(TraceStep | CloveError)[]> {
  const tally = { steps: 0 }
  const traces: (TraceStep | CloveError)[] = []
  for (const question of questions) {
    traces.push(yield* orFailure(trace(scope, question, tally)))
    if (tally.steps > MOST_STEPS) throw tooLarge(`${MOST_STEPS} steps`)
  }
  return traces
}

function tooLarge(limit: string): CloveError {
  return new CloveError('resource_exhausted', `the trace has more than ${limit}; trace a narrower question`)
}

/** Follows the schema as it was written, down every branch, whether or not the answer needed it. */
function* trace(scope: Scope, question: CheckQuestion, tally: { steps: number }): Work<TraceStep> {
  const node = scope.plan.node(question.resource.type, question.permission)
  refuseWildcard(question.subject, 'subject.object_id')
  const subject = new SoughtSubject(scope, question.subject)
  const conditions = new Conditions(scope, question.context)
  const solver = new Solver(scope, conditions, subject)
  const blind = new Solver(scope, new UnreadConditions(scope, undefined), subject)
  const { resource } = question
  const root: Place = {
    resource,
    object: subject.handleOf(node.typeId, resource),
    node,
    parent: undefined,
    into: [],
    depth: 0,
    height: 0,
  }
  const shown = new Set<string>()
  const places = [root]
  for (const place of places) {
    const { object, node } = place
    const outcome = yield* orFailure(solver.answer(object, node))
    const unread = yield* orFailure(blind.answer(object, node))
    const caveats = 'missing' in unread ? unread.missing.map((text): CaveatRef => JSON.parse(text)) : []
    const name = node.member?.name.text ?? ''
    const isPermission = node.member?.kind === 'permission'
    const step: TraceStep = {
      resource: place.resource,
      name,
      isPermission,
      outcome,
      caveats,
      gate: place.gate,
      repeat: false,
      children: [],
    }
    place.into.push(step)

    const key = `${object} ${node.id}`
    step.repeat = shown.has(key) && (places.length > MOST_STEPS_WITH_REPEATS || isInCycle(place))
    shown.add(key)
    if (step.repeat || place.depth > scope.maxDepth) continue
    const below = yield* placesBelow(scope, place, step.children, conditions)
    tally.steps += below.length + caveats.length
    if (tally.steps > MOST_STEPS) throw tooLarge(`${MOST_STEPS} steps`)
    if (below.length > 0 && place.height >= MOST_HEIGHT) throw tooLarge(`${MOST_HEIGHT} levels`)
    for (const next of below) places.push(next)
  }
  return root.into[0]
}

function isInCycle({ object, node, parent }: Place): boolean {
  for (let above = parent; above; above = above.parent) if (above.object === object && above.node === node) return true
  return false
}

function* placesBelow(
  { plan, reader }: Scope,
  parent: Place,
  into: TraceStep[],
  conditions: Conditions,
): Work<Place[]> {
  const { member, type } = parent.node
  const below: Place[] = []
  const height = parent.height + 1
  let crossed = 0

  function gateOf(edge: Edge): Gate | undefined {
    const caveat = reader.caveatOf(edge)?.name
    if (caveat === undefined) return undefined
    const holds = conditions.of(edge)
    return { caveat, result: holds === true ? 'yes' : holds === false ? 'no' : 'conditional' }
  }

  /** Crosses a relation's edges, to `target` or else to each subject set's own relation. */
  function* cross(relation: Relation, target?: string): Work<void> {
    const reached: Place[] = []
    for (const kind of plan.kindsOf(type, relation)) {
      const name = target ?? kind.subjectRelation
      if (!plan.schema.definitions.get(kind.subjectType)?.members.has(name)) continue
      const node = plan.node(kind.subjectType, name)
      for (let edge = reader.firstFrom(parent.object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        if (++crossed % 256 === 0) yield
        const object = reader.subjectOf(edge)
        const resource = { type: kind.subjectType, id: reader.idOf(object) }
        reached.push({ resource, object, node, gate: gateOf(edge), parent, into, depth: parent.depth + 1, height })
        if (below.length + reached.length > MOST_STEPS) throw tooLarge(`${MOST_STEPS} steps`)
      }
    }
    for (const place of yield* sortedBy(reached, ({ resource }) => resource.id)) below.push(place)
  }

  if (member?.kind === 'relation') yield* cross(member)
  for (const term of member?.kind === 'permission' ? termsOf(member.expr) : []) {
    if (term.kind === 'ref')
      below.push({ ...parent, node: plan.node(type, term.name.text), gate: undefined, parent, into, height })
    if (term.kind !== 'arrow') continue
    const via = plan.node(type, term.via.text).member
    if (via?.kind === 'relation') yield* cross(via, term.target.text)
  }
  return below
}
