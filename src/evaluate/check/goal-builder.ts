// The part of a check that reads the graph: it expands a goal into the goals that it depends on.
//
// It also makes the search bidirectional. A resource can have a huge fan-out, such as a document shared with 20,000
// groups, while the subject is in only a few. So beside the forward search it runs a reverse walk from the subject, at
// about the same rate. If that walk ends first, the forward search visits only the objects that the walk found.

import type { IntFlagMap } from '../../graph/int-flag-map.js'
import { type Edge, NONE, type ObjectHandle } from '../../graph/reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { CloveError } from '../../model/errors.js'
import type { CaveatEvaluator } from '../caveat-evaluator.js'
import type { Hop, PlanNode } from '../plan.js'
import type { EvaluationScope } from '../query.js'
import type { QuerySubject } from '../query-subject.js'
import { reverseWalk, STEPS_PER_YIELD } from '../walk/reverse-walk.js'
import { addDependency, Goal, MAYBE, NO, resolveGoal, UNRESOLVED, YES } from './goal.js'

const MAX_DEPENDENCIES = 5_000_000
/** Most checks end before they have followed this many edges, and so never pay for a reverse walk. */
const EDGES_BEFORE_REVERSE_WALK = 24

/** A reverse walk from the subject to one plan node. It advances as the forward search follows edges to that node. */
interface ReverseSearch {
  readonly walk: Coroutine<IntFlagMap>
  forwardSteps: number
  /** Set when the walk has ended: the only objects at which the subject can satisfy the node. */
  candidates: IntFlagMap | undefined
  /** Whether the walk read a list that is not in memory, so that `candidates` may be incomplete. */
  hadMisses: boolean
}

/** Creates and expands the goals of one subject. There is at most one goal for each pair of object and plan node. */
export class GoalBuilder {
  dependencyCount = 0
  private readonly goals = new Map<ObjectHandle, Goal>()
  private reverseSearches: Map<PlanNode, ReverseSearch> | undefined
  /** How often incomplete candidates have been used. Each use counts as a miss. */
  private incompleteWalkUses = 0

  constructor(
    private readonly scope: EvaluationScope,
    private readonly caveatEvaluator: CaveatEvaluator,
    private readonly subject: QuerySubject,
  ) {}

  goal(object: ObjectHandle, node: PlanNode): Goal {
    const first = this.goals.get(object)
    for (let goal = first; goal; goal = goal.sibling) if (goal.node === node) return goal
    const goal = new Goal(object, node, first)
    this.goals.set(object, goal)
    return goal
  }

  /** Reads a goal's relationships. This either resolves the goal, or leaves it waiting for its children. */
  expand(goal: Goal): void {
    const { object, node } = goal
    goal.expanded = true
    const missesBefore = this.scope.reader.misses + this.incompleteWalkUses
    if ((object === this.subject.object && this.subject.isIdentityOf(node)) || this.grantsDirectly(goal)) {
      resolveGoal(goal, YES)
      return
    }
    for (const { node: operand, negated } of node.operands) {
      this.countDependency()
      addDependency(goal, this.goal(object, operand), 0, negated)
      if (goal.value !== UNRESOLVED) return
    }
    for (const hop of node.hops) {
      this.followHop(goal, hop)
      if (goal.value !== UNRESOLVED) return
    }
    // In paged mode, a list that has not been fetched counts as maybe. If it counted as no, it could end the search
    // early, and this run would not find the other misses of the same level.
    const hasMisses = this.scope.reader.misses + this.incompleteWalkUses > missesBefore
    if (hasMisses) goal.partialValue = MAYBE
    if (node.operator === 'allArrow' && !goal.firstChild && !hasMisses) resolveGoal(goal, NO)
    else if (--goal.unresolvedParts === 0) resolveGoal(goal, goal.partialValue)
  }

  private grantsDirectly(goal: Goal): boolean {
    const { subject } = this
    const { reader } = this.scope
    if (subject.member) return false
    for (const kind of goal.node.directKinds) {
      if (kind.subjectTypeId !== subject.typeId) continue
      const edge = kind.wildcard ? reader.firstFrom(goal.object, kind) : reader.find(goal.object, kind, subject.object)
      const caveatResult = edge !== NONE && this.caveatEvaluator.evaluateEdge(edge)
      if (caveatResult === true) return true
      if (caveatResult === false) continue
      goal.partialValue = MAYBE
      goal.undecidedReasons ??= []
      goal.undecidedReasons.push(caveatResult)
    }
    return false
  }

  private followHop(goal: Goal, hop: Hop): void {
    const { reader } = this.scope
    const { kind, target } = hop
    let edgesScanned = 0
    for (let edge = reader.firstFrom(goal.object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
      const candidates = goal.node.operator === 'or' ? this.candidatesFor(target) : undefined
      if (candidates && edgesScanned++ >= candidates.keys.length) {
        this.probeCandidates(goal, hop, candidates)
        return
      }
      if (candidates?.get(reader.subjectOf(edge)) !== 0) this.followEdge(goal, edge, target)
      if (goal.value !== UNRESOLVED) return
    }
  }

  /**
   * Looks up the edge to each candidate, which is cheaper than a scan when there are fewer candidates than edges. It
   * may follow an edge that the scan has already followed, which is harmless in a union.
   */
  private probeCandidates(goal: Goal, { kind, target }: Hop, { keys }: IntFlagMap): void {
    for (let at = 0; at < keys.length && goal.value === UNRESOLVED; at++) {
      const edge = this.scope.reader.find(goal.object, kind, keys[at])
      if (edge !== NONE) this.followEdge(goal, edge, target)
    }
  }

  private followEdge(goal: Goal, edge: Edge, target: PlanNode): void {
    this.countDependency()
    const caveatResult = this.caveatEvaluator.evaluateEdge(edge)
    if (caveatResult !== false) {
      const child = this.goal(this.scope.reader.subjectOf(edge), target)
      addDependency(goal, child, 1, false, caveatResult === true ? undefined : caveatResult)
    } else if (goal.node.operator === 'allArrow') resolveGoal(goal, NO)
  }

  /** Advances the reverse walk to `target`, and returns its candidates once it has ended. */
  private candidatesFor(target: PlanNode): IntFlagMap | undefined {
    // A subject is usually in few groups, while a group may contain many. So if the target is a relation, such as
    // `group#member`, the reverse walk starts at once.
    if (this.dependencyCount < EDGES_BEFORE_REVERSE_WALK && target.member?.kind !== 'relation') return undefined
    this.reverseSearches ??= new Map()
    let search = this.reverseSearches.get(target)
    if (!search) {
      const walk = reverseWalk(this.scope, this.caveatEvaluator, this.subject, target)
      search = { walk, forwardSteps: 0, candidates: undefined, hadMisses: false }
      this.reverseSearches.set(target, search)
    }
    if (!search.candidates && search.forwardSteps++ % (STEPS_PER_YIELD / 2) === 0) {
      const { misses } = this.scope.reader
      const step = search.walk.next()
      search.hadMisses ||= this.scope.reader.misses > misses
      if (step.done) search.candidates = step.value
    }
    if (search.hadMisses && search.candidates) this.incompleteWalkUses++
    return search.candidates
  }

  private countDependency(): void {
    if (++this.dependencyCount <= MAX_DEPENDENCIES) return
    throw new CloveError(
      'resource_exhausted',
      `one check may follow at most ${MAX_DEPENDENCIES} relationships and operands`,
    )
  }
}
