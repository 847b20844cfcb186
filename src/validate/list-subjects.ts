// Computes the complete list of subjects of one relation or permission, for the expected relations of a validation
// file. Unlike LookupSubjects, it lists subjects of every type, records where each is stored, and evaluates no caveats.

import { ExclusionCycleError } from '../evaluate/check/undecided.js'
import type { EvaluationScope, ExpandQuery } from '../evaluate/query.js'
import { NONE } from '../graph/reader.js'
import { assert, CloveError, unreachable } from '../model/errors.js'
import type { ObjectRef, Subject } from '../model/relationship.js'
import { requireMember } from '../schema/schema.js'
import type { Expr, Relation } from '../schema/syntax/ast.js'
import {
  differenceOf,
  EMPTY_LIST,
  formatList,
  intersectionOf,
  markCaveated,
  type SubjectList,
  unionOf,
} from './subject-list.js'

/**
 * Bounds the work for one list. Each goal has a list of its own, so the cost of a chain of groups is quadratic in its
 * length.
 */
const MAX_STEPS = 5_000_000

/** One relation or permission of one object. */
interface Goal {
  readonly object: ObjectRef
  readonly name: string
  list: SubjectList
  /** The goals from which `list` is computed. `subtractedGoals` are those that are on the right side of a `-`. */
  readonly dependencies: Goal[]
  readonly subtractedGoals: Goal[]
}

/** Computes a list from the current lists of other goals. */
type Formula = () => SubjectList

export function formatSubjectName({ type, id, relation }: Subject): string {
  return relation ? `${type}:${id}#${relation}` : `${type}:${id}`
}

/**
 * Returns everyone who has a relation or permission, with all subject sets expanded. Cycles get their least fixed
 * point, and a cycle through the subtracted side of an exclusion is an error.
 */
export function listSubjects(scope: EvaluationScope, { resource, permission }: ExpandQuery): SubjectList {
  return new SubjectListSolver(scope).solve(resource, permission)
}

/**
 * Computes one subject list. Long chains of relationships do not deepen the call stack.
 *
 * It first finds every goal that the root depends on, and builds a formula for each. It then solves the strongly
 * connected components of the goals, dependencies first. The goals of a cycle start empty, and are recomputed until
 * they stop changing.
 */
class SubjectListSolver {
  private readonly goals = new Map<string, Goal>()
  private readonly formulas = new Map<Goal, Formula>()
  private steps = 0

  constructor(private readonly scope: EvaluationScope) {}

  solve(object: ObjectRef, name: string): SubjectList {
    const root = this.getOrAddGoal(object, name)
    // Building a formula can add goals to the map, and this loop visits those too.
    for (const goal of this.goals.values()) this.formulas.set(goal, this.buildFormula(goal))
    for (const component of stronglyConnectedComponents(root)) this.solveComponent(component)
    return root.list
  }

  private solveComponent(component: readonly Goal[]): void {
    const members = new Set(component)
    const selfExcluding = component.find(({ subtractedGoals }) => subtractedGoals.some((goal) => members.has(goal)))
    if (selfExcluding) throw new ExclusionCycleError(selfExcluding.object.type, selfExcluding.name)
    const isCycle = component[0].dependencies.some((goal) => members.has(goal))
    let before: string | undefined
    for (;;) {
      for (const goal of component) goal.list = this.formulas.get(goal)?.() ?? EMPTY_LIST
      if (!isCycle) return
      const after = component.map(({ list }) => formatList(list).join()).join('\n')
      if (after === before) return
      before = after
    }
  }

  private getOrAddGoal(object: ObjectRef, name: string): Goal {
    const key = formatSubjectName({ ...object, relation: name })
    const goal = this.goals.get(key) ?? { object, name, list: EMPTY_LIST, dependencies: [], subtractedGoals: [] }
    this.goals.set(key, goal)
    return goal
  }

  private buildFormula(goal: Goal): Formula {
    const member = requireMember(this.scope.plan.schema, goal.object.type, goal.name)
    if (member.kind === 'permission') return this.buildExprFormula(goal, member.expr, false)
    const storedSubjects = this.readSubjects(goal.object, member)
    const stored = directSubjectList(goal, storedSubjects)
    const sets = storedSubjects
      .filter(({ relation }) => relation !== '')
      .map((set) => this.addDependency(goal, this.getOrAddGoal(set, set.relation), false, set.caveated))
    return () => unionOf([stored, ...sets.map((set) => set())])
  }

  private buildExprFormula(goal: Goal, expr: Expr, subtracted: boolean): Formula {
    const { schema } = this.scope.plan
    switch (expr.kind) {
      case 'nil':
        return () => EMPTY_LIST
      case 'self':
        return () => directSubjectList(goal, [{ ...goal.object, relation: '', caveated: false }])
      case 'ref':
        return this.addDependency(goal, this.getOrAddGoal(goal.object, expr.name.text), subtracted, false)
      case 'arrow': {
        const via = requireMember(schema, goal.object.type, expr.via.text)
        assert(via.kind === 'relation', 'an arrow starts at a relation')
        const parts = this.readSubjects(goal.object, via).map((edge) =>
          schema.definitions.get(edge.type)?.members.has(expr.target.text)
            ? this.addDependency(goal, this.getOrAddGoal(edge, expr.target.text), subtracted, edge.caveated)
            : () => EMPTY_LIST,
        )
        return this.combine(expr.operator === 'all' ? 'intersection' : 'union', parts)
      }
      case 'union':
      case 'intersection':
      case 'exclusion': {
        const isSubtracted = (index: number): boolean => subtracted || (expr.kind === 'exclusion' && index > 0)
        const parts = expr.of.map((operand, index) => this.buildExprFormula(goal, operand, isSubtracted(index)))
        return this.combine(expr.kind, parts)
      }
      default:
        return unreachable(expr)
    }
  }

  private combine(kind: 'union' | 'intersection' | 'exclusion', parts: readonly Formula[]): Formula {
    const pair = kind === 'exclusion' ? differenceOf : intersectionOf
    return () => {
      const lists = parts.map((part) => part())
      return kind === 'union' || lists.length === 0
        ? unionOf(lists)
        : lists.reduce((a, b) => pair(this.countSteps(a), b))
    }
  }

  private addDependency(goal: Goal, dependency: Goal, subtracted: boolean, caveated: boolean): Formula {
    goal.dependencies.push(dependency)
    if (subtracted) goal.subtractedGoals.push(dependency)
    return () => this.countSteps(caveated ? markCaveated(dependency.list) : dependency.list)
  }

  private countSteps(list: SubjectList): SubjectList {
    this.steps++
    for (const { locations, excluded } of list.values()) this.steps += locations.size + (excluded?.size ?? 0)
    if (this.steps <= MAX_STEPS) return list
    throw new CloveError(
      'resource_exhausted',
      `listing its subjects takes more than ${MAX_STEPS} steps; use assertions`,
    )
  }

  private readSubjects(object: ObjectRef, relation: Relation): StoredSubject[] {
    const { plan, reader } = this.scope
    const resource = reader.object(plan.symbols.typeId(object.type), object.id)
    const storedSubjects: StoredSubject[] = []
    for (const kind of plan.kindsOf(object.type, relation)) {
      for (let edge = reader.firstFrom(resource, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        const id = reader.idOf(reader.subjectOf(edge))
        const caveated = reader.caveatOf(edge) !== undefined
        storedSubjects.push({ type: kind.subjectType, id, relation: kind.subjectRelation, caveated })
      }
    }
    return storedSubjects
  }
}

interface StoredSubject extends Subject {
  readonly caveated: boolean
}

function directSubjectList({ object, name }: Goal, subjects: readonly StoredSubject[]): SubjectList {
  const locations = new Set([formatSubjectName({ ...object, relation: name })])
  return new Map(subjects.map((subject) => [formatSubjectName(subject), { caveated: subject.caveated, locations }]))
}

/**
 * Yields the strongly connected components of the goals, each after all the components that it depends on. This is
 * Gabow's path-based algorithm, with an explicit stack in place of recursion.
 */
function* stronglyConnectedComponents(root: Goal): Generator<Goal[]> {
  const DONE = -1
  const stackIndexOf = new Map([[root, 0]])
  const [stack, componentStarts, path] = [[root], [0], [{ goal: root, next: 0 }]]
  for (let step = path.at(-1); step; step = path.at(-1)) {
    const dependency = step.goal.dependencies[step.next++]
    const stackIndex = stackIndexOf.get(dependency ?? step.goal)
    if (!dependency) {
      path.pop()
      if (stackIndex !== componentStarts.at(-1)) continue
      const component = stack.splice(componentStarts.pop() ?? 0).reverse()
      for (const goal of component) stackIndexOf.set(goal, DONE)
      yield component
    } else if (stackIndex === undefined) {
      stackIndexOf.set(dependency, stack.length)
      componentStarts.push(stack.length)
      stack.push(dependency)
      path.push({ goal: dependency, next: 0 })
    } else if (stackIndex !== DONE)
      while (stackIndex < componentStarts[componentStarts.length - 1]) componentStarts.pop()
  }
}
