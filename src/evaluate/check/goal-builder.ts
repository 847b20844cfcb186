import type { IntFlags } from '../../graph/int-flag-map.js'
import { type Edge, NONE, type ObjectHandle } from '../../graph/reader.js'
import { CloveError } from '../../model/errors.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import type { Conditions } from '../caveat-evaluator.js'
import { connect, Goal, MAYBE, NO, OPEN, settle, YES } from './goal.js'
import type { Hop, PlanNode } from '../plan.js'
import type { Scope } from '../query.js'
import { STEPS_PER_TURN, walkBackwards } from '../walk/reverse-walk.js'
import type { SoughtSubject } from '../query-subject.js'

const MOST_LINKS = 5_000_000
/** Most checks end before they have followed this many edges, and so never pay for a walk from the other side. */
const EDGES_BEFORE_RACING = 24

/** A walk backwards to one node, which gets as many steps as the forward search spends on reaching that node. */
interface Race {
  readonly walk: Work<IntFlags>
  credit: number
  /** Once the walk has ended, the only objects at which the node can hold. */
  candidates: IntFlags | undefined
  /** Whether the walk read something that memory lacks. */
  spoiled: boolean
}

/** Makes one subject's goals, each once, and links each to those it depends on. */
export class GoalBuilder {
  linkCount = 0
  private readonly goals = new Map<ObjectHandle, Goal>()
  private races: Map<PlanNode, Race> | undefined
  /** How often the candidates of a spoiled walk have been used. */
  private guesses = 0

  constructor(
    private readonly scope: Scope,
    private readonly conditions: Conditions,
    private readonly subject: SoughtSubject,
  ) {}

  goal(object: ObjectHandle, node: PlanNode): Goal {
    const first = this.goals.get(object)
    for (let goal = first; goal; goal = goal.sibling) if (goal.node === node) return goal
    const goal = new Goal(object, node, first)
    this.goals.set(object, goal)
    return goal
  }

  /** Reads a goal's relationships. That settles it, or leaves it waiting on its children. */
  expand(goal: Goal): void {
    const { object, node } = goal
    goal.expanded = true
    const unknowns = this.scope.reader.misses + this.guesses
    if ((object === this.subject.object && this.subject.isIdentityOf(node)) || this.grantsDirectly(goal)) {
      settle(goal, YES)
      return
    }
    for (const { node: operand, negated } of node.operands) {
      this.countLink()
      connect(goal, this.goal(object, operand), 0, negated)
      if (goal.value !== OPEN) return
    }
    for (const hop of node.hops) {
      this.follow(goal, hop)
      if (goal.value !== OPEN) return
    }
    // What is yet to be fetched must decide nothing, so that one run finds all the misses of a level.
    const unread = this.scope.reader.misses + this.guesses > unknowns
    if (unread) goal.sofar = MAYBE
    if (node.operator === 'every' && !goal.firstChild && !unread) settle(goal, NO)
    else if (--goal.pending === 0) settle(goal, goal.sofar)
  }

  private grantsDirectly(goal: Goal): boolean {
    const { subject } = this
    const { reader } = this.scope
    if (subject.member) return false
    for (const kind of goal.node.direct) {
      if (kind.subjectTypeId !== subject.typeId) continue
      const edge = kind.wildcard ? reader.firstFrom(goal.object, kind) : reader.find(goal.object, kind, subject.object)
      const condition = edge !== NONE && this.conditions.of(edge)
      if (condition === true) return true
      if (condition === false) continue
      goal.sofar = MAYBE
      goal.doubts ??= []
      goal.doubts.push(condition)
    }
    return false
  }

  private follow(goal: Goal, hop: Hop): void {
    const { reader } = this.scope
    const { kind, target } = hop
    let passed = 0
    for (let edge = reader.firstFrom(goal.object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
      const candidates = goal.node.operator === 'any' ? this.candidatesFor(target) : undefined
      if (candidates && passed++ >= candidates.keys.length) {
        this.probe(goal, hop, candidates)
        return
      }
      if (candidates?.get(reader.subjectOf(edge)) !== 0) this.cross(goal, edge, target)
      if (goal.value !== OPEN) return
    }
  }

  /** Asks for each candidate's edge, when they are fewer than the edges. Crossing one twice does a union no harm. */
  private probe(goal: Goal, { kind, target }: Hop, { keys }: IntFlags): void {
    for (let at = 0; at < keys.length && goal.value === OPEN; at++) {
      const edge = this.scope.reader.find(goal.object, kind, keys[at])
      if (edge !== NONE) this.cross(goal, edge, target)
    }
  }

  private cross(goal: Goal, edge: Edge, target: PlanNode): void {
    this.countLink()
    const condition = this.conditions.of(edge)
    if (condition !== false) {
      const child = this.goal(this.scope.reader.subjectOf(edge), target)
      connect(goal, child, 1, false, condition === true ? undefined : condition)
    } else if (goal.node.operator === 'every') settle(goal, NO)
  }

  private candidatesFor(target: PlanNode): IntFlags | undefined {
    // A subject is usually in few groups, while a group may hold many, so towards a relation the race starts at once.
    if (this.linkCount < EDGES_BEFORE_RACING && target.member?.kind !== 'relation') return undefined
    this.races ??= new Map()
    let race = this.races.get(target)
    if (!race) {
      const walk = walkBackwards(this.scope, this.conditions, this.subject, target)
      race = { walk, credit: 0, candidates: undefined, spoiled: false }
      this.races.set(target, race)
    }
    if (!race.candidates && race.credit++ % (STEPS_PER_TURN / 2) === 0) {
      const { misses } = this.scope.reader
      const turn = race.walk.next()
      race.spoiled ||= this.scope.reader.misses > misses
      if (turn.done) race.candidates = turn.value
    }
    if (race.spoiled && race.candidates) this.guesses++
    return race.candidates
  }

  private countLink(): void {
    if (++this.linkCount <= MOST_LINKS) return
    throw new CloveError('resource_exhausted', `one check may follow at most ${MOST_LINKS} relationships and operands`)
  }
}
