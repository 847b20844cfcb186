import { ExclusionCycle } from '../evaluate/check/undecided.js'
import type { ExpandQuestion, Scope } from '../evaluate/query.js'
import { NONE } from '../graph/reader.js'
import { assert, CloveError, unreachable } from '../model/errors.js'
import type { ObjectRef, Subject } from '../model/relationship.js'
import { requireMember } from '../schema/schema.js'
import type { Expr, Relation } from '../schema/syntax/ast.js'
import {
  differenceOf,
  formatList,
  intersectionOf,
  NOBODY,
  type SubjectList,
  underCaveat,
  unionOf,
} from './subject-list.js'

/** Every relation and permission on the way has a list of its own, so a long chain of groups costs its square. */
const MOST_STEPS = 5_000_000

/** One relation or permission of one object. */
interface Goal {
  readonly object: ObjectRef
  readonly name: string
  list: SubjectList
  /** The goals that its list is made from, and those of them that it subtracts. */
  readonly needs: Goal[]
  readonly subtracts: Goal[]
}

/** Makes a list from what other goals hold at the time. */
type Recipe = () => SubjectList

export function formatSubjectName({ type, id, relation }: Subject): string {
  return relation ? `${type}:${id}#${relation}` : `${type}:${id}`
}

/** Everyone who has a relation or permission, through all subject sets. Cycles get their least fixed point. */
export function listSubjects(scope: Scope, { resource, permission }: ExpandQuestion): SubjectList {
  return new Listing(scope).solve(resource, permission)
}

class Listing {
  private readonly goals = new Map<string, Goal>()
  private readonly recipes = new Map<Goal, Recipe>()
  private steps = 0

  constructor(private readonly scope: Scope) {}

  solve(object: ObjectRef, name: string): SubjectList {
    const root = this.goalOf(object, name)
    // The map grows as recipes name more goals.
    for (const goal of this.goals.values()) this.recipes.set(goal, this.recipeOf(goal))
    for (const group of groupsInOrder(root)) this.settle(group)
    return root.list
  }

  private settle(group: readonly Goal[]): void {
    const members = new Set(group)
    const contrary = group.find(({ subtracts }) => subtracts.some((goal) => members.has(goal)))
    if (contrary) throw new ExclusionCycle(contrary.object.type, contrary.name)
    const isCycle = group[0].needs.some((goal) => members.has(goal))
    let before: string | undefined
    for (;;) {
      for (const goal of group) goal.list = this.recipes.get(goal)?.() ?? NOBODY
      if (!isCycle) return
      const after = group.map(({ list }) => formatList(list).join()).join('\n')
      if (after === before) return
      before = after
    }
  }

  private goalOf(object: ObjectRef, name: string): Goal {
    const key = formatSubjectName({ ...object, relation: name })
    const goal = this.goals.get(key) ?? { object, name, list: NOBODY, needs: [], subtracts: [] }
    this.goals.set(key, goal)
    return goal
  }

  private recipeOf(goal: Goal): Recipe {
    const member = requireMember(this.scope.plan.schema, goal.object.type, goal.name)
    if (member.kind === 'permission') return this.recipeOfExpr(goal, member.expr, false)
    const edges = this.edgesOf(goal.object, member)
    const stored = storedUnder(goal, edges)
    const sets = edges
      .filter(({ relation }) => relation !== '')
      .map((set) => this.need(goal, this.goalOf(set, set.relation), false, set.caveated))
    return () => unionOf([stored, ...sets.map((set) => set())])
  }

  private recipeOfExpr(goal: Goal, expr: Expr, subtracted: boolean): Recipe {
    const { schema } = this.scope.plan
    switch (expr.kind) {
      case 'nil':
        return () => NOBODY
      case 'self':
        return () => storedUnder(goal, [{ ...goal.object, relation: '', caveated: false }])
      case 'ref':
        return this.need(goal, this.goalOf(goal.object, expr.name.text), subtracted, false)
      case 'arrow': {
        const via = requireMember(schema, goal.object.type, expr.via.text)
        assert(via.kind === 'relation', 'an arrow starts at a relation')
        const parts = this.edgesOf(goal.object, via).map((edge) =>
          schema.definitions.get(edge.type)?.members.has(expr.target.text)
            ? this.need(goal, this.goalOf(edge, expr.target.text), subtracted, edge.caveated)
            : () => NOBODY,
        )
        return this.combine(expr.operator === 'all' ? 'intersection' : 'union', parts)
      }
      case 'union':
      case 'intersection':
      case 'exclusion': {
        const isTaken = (index: number): boolean => subtracted || (expr.kind === 'exclusion' && index > 0)
        const parts = expr.of.map((operand, index) => this.recipeOfExpr(goal, operand, isTaken(index)))
        return this.combine(expr.kind, parts)
      }
      default:
        return unreachable(expr)
    }
  }

  private combine(kind: 'union' | 'intersection' | 'exclusion', parts: readonly Recipe[]): Recipe {
    const pair = kind === 'exclusion' ? differenceOf : intersectionOf
    return () => {
      const lists = parts.map((part) => part())
      return kind === 'union' || lists.length === 0 ? unionOf(lists) : lists.reduce((a, b) => pair(this.count(a), b))
    }
  }

  private need(goal: Goal, needed: Goal, subtracted: boolean, caveated: boolean): Recipe {
    goal.needs.push(needed)
    if (subtracted) goal.subtracts.push(needed)
    return () => this.count(caveated ? underCaveat(needed.list) : needed.list)
  }

  private count(list: SubjectList): SubjectList {
    this.steps++
    for (const { places, excluded } of list.values()) this.steps += places.size + (excluded?.size ?? 0)
    if (this.steps <= MOST_STEPS) return list
    throw new CloveError(
      'resource_exhausted',
      `listing its subjects takes more than ${MOST_STEPS} steps; use assertions`,
    )
  }

  private edgesOf(object: ObjectRef, relation: Relation): Stored[] {
    const { plan, reader } = this.scope
    const resource = reader.object(plan.vocabulary.typeId(object.type), object.id)
    const edges: Stored[] = []
    for (const kind of plan.kindsOf(object.type, relation)) {
      for (let edge = reader.firstFrom(resource, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        const id = reader.idOf(reader.subjectOf(edge))
        const caveated = reader.caveatOf(edge) !== undefined
        edges.push({ type: kind.subjectType, id, relation: kind.subjectRelation, caveated })
      }
    }
    return edges
  }
}

interface Stored extends Subject {
  readonly caveated: boolean
}

function storedUnder({ object, name }: Goal, subjects: readonly Stored[]): SubjectList {
  const places = new Set([formatSubjectName({ ...object, relation: name })])
  return new Map(subjects.map((subject) => [formatSubjectName(subject), { caveated: subject.caveated, places }]))
}

/** The strongly connected groups of goals, each after all that it needs. Gabow's method, without the call stack. */
function* groupsInOrder(root: Goal): Generator<Goal[]> {
  const DONE = -1
  const placeOf = new Map([[root, 0]])
  const [open, groupStarts, path] = [[root], [0], [{ goal: root, next: 0 }]]
  for (let step = path.at(-1); step; step = path.at(-1)) {
    const needed = step.goal.needs[step.next++]
    const place = placeOf.get(needed ?? step.goal)
    if (!needed) {
      path.pop()
      if (place !== groupStarts.at(-1)) continue
      const group = open.splice(groupStarts.pop() ?? 0).reverse()
      for (const goal of group) placeOf.set(goal, DONE)
      yield group
    } else if (place === undefined) {
      placeOf.set(needed, open.length)
      groupStarts.push(open.length)
      open.push(needed)
      path.push({ goal: needed, next: 0 })
    } else if (place !== DONE) while (place < groupStarts[groupStarts.length - 1]) groupStarts.pop()
  }
}
