// ExpandPermissionTree: shows how a permission of one resource is made up, as a tree whose leaves are the subjects of
// relations. Unlike a check, it has no subject and decides nothing.

import { NONE } from '../graph/reader.js'
import type { Coroutine } from '../model/concurrency/coroutine.js'
import { assert, CloveError, unreachable } from '../model/errors.js'
import { integrityError, isIntegrityFailure } from '../model/integrity.js'
import type { ObjectRef, Subject } from '../model/relationship.js'
import { requireMember } from '../schema/schema.js'
import type { Arrow, Expr, Relation } from '../schema/syntax/ast.js'
import { depthExceededError, ExclusionCycleError } from './check/undecided.js'
import type { EvaluationScope, ExpandQuery } from './query.js'
import { idOfItem, sortedBy } from './sort.js'

interface Label {
  readonly object: ObjectRef
  readonly relation: string
}

export type PermissionTree = Label &
  (
    | { readonly kind: 'leaf'; readonly subjects: readonly Subject[] }
    | { readonly kind: 'union' | 'intersection' | 'exclusion'; readonly children: readonly PermissionTree[] }
  )

/** A tree repeats every subgraph that is reached in several ways, so it can be exponentially larger than the graph. */
const MAX_TREE_ENTRIES = 1_000_000
/** Clove and its clients encode and decode trees recursively, so a deeper one could overflow the stack. */
const MAX_TREE_HEIGHT = 2048

/**
 * Where a subtree belongs: the list that receives it, and how many tree levels, relationships and exclusions lie above
 * it.
 */
interface TreePosition {
  readonly into: PermissionTree[]
  readonly height: number
  readonly depth: number
  readonly subtractions: number
}

type Task = () => Coroutine<void>

/** Subject sets are not expanded further, and caveats are left out. */
export function* expand(scope: EvaluationScope, { resource, permission }: ExpandQuery): Coroutine<PermissionTree> {
  const into: PermissionTree[] = []
  const expansion = new Expansion(scope)
  yield* expansion.member({ object: resource, relation: permission }, { into, height: 0, depth: 0, subtractions: 0 })
  for (let task = expansion.tasks.pop(); task; task = expansion.tasks.pop()) yield* task()
  return into[0]
}

/** Builds one tree depth-first. It keeps its own stack of tasks, because a deep tree would overflow the call stack. */
class Expansion {
  readonly tasks: Task[] = []
  /** The permissions on the current path, for cycle detection, each with the number of exclusions above it. */
  private readonly path = new Map<string, number>()
  private entries = 0

  constructor(private readonly scope: EvaluationScope) {}

  *member(label: Label, position: TreePosition): Coroutine<void> {
    if (position.depth > this.scope.maxDepth) throw depthExceededError(this.scope.maxDepth)
    const { object, relation } = label
    const member = requireMember(this.scope.plan.schema, object.type, relation)
    if (member.kind === 'relation') return this.leaf(label, yield* this.subjectsOf(object, member), position)

    const { path } = this
    const key = `${object.type}:${object.id}#${relation}`
    const subtractionsAbove = path.get(key)
    // A cycle adds no subjects, so it ends in an empty leaf. A cycle through an exclusion has no answer.
    if (subtractionsAbove === position.subtractions) return this.leaf(label, [], position)
    if (subtractionsAbove !== undefined) throw new ExclusionCycleError(object.type, relation)
    path.set(key, position.subtractions)
    this.tasks.push(function* leave() {
      path.delete(key)
      yield
    })
    yield* this.expr(label, 'of' in member.expr ? member.expr : { kind: 'union', of: [member.expr] }, position)
  }

  private *expr(label: Label, expr: Expr, position: TreePosition): Coroutine<void> {
    switch (expr.kind) {
      case 'nil':
        return this.leaf(label, [], position)
      case 'self':
        return this.leaf(label, [{ ...label.object, relation: '' }], position)
      case 'ref':
        return yield* this.member({ object: label.object, relation: expr.name.text }, position)
      case 'arrow':
        return yield* this.arrow(label, expr, position)
      case 'union':
      case 'intersection':
      case 'exclusion': {
        const below = this.branch(label, expr.kind, position)
        const subtracted = { ...below, subtractions: position.subtractions + 1 }
        for (const [index, operand] of [...expr.of.entries()].reverse()) {
          this.tasks.push(() => this.expr(label, operand, expr.kind === 'exclusion' && index > 0 ? subtracted : below))
        }
        return
      }
      default:
        unreachable(expr)
    }
  }

  private *arrow(label: Label, { via, target, operator }: Arrow, position: TreePosition): Coroutine<void> {
    const { schema } = this.scope.plan
    const relation = requireMember(schema, label.object.type, via.text)
    assert(relation.kind === 'relation', 'an arrow starts at a relation')
    const below = {
      ...this.branch(label, operator === 'all' ? 'intersection' : 'union', position),
      depth: position.depth + 1,
    }
    for (const { type, id } of (yield* this.subjectsOf(label.object, relation)).reverse()) {
      const reachable = schema.definitions.get(type)?.members.has(target.text)
      this.tasks.push(() =>
        reachable
          ? this.member({ object: { type, id }, relation: target.text }, below)
          : this.expr(label, { kind: 'nil' }, below),
      )
    }
  }

  private *subjectsOf(object: ObjectRef, relation: Relation): Coroutine<Subject[]> {
    const { plan, reader } = this.scope
    const resource = reader.object(plan.symbols.typeId(object.type), object.id)
    const subjects: Subject[] = []
    for (const kind of plan.kindsOf(object.type, relation)) {
      for (let edge = reader.firstFrom(resource, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        if (isIntegrityFailure(reader.caveatOf(edge))) throw integrityError()
        subjects.push({
          type: kind.subjectType,
          id: reader.idOf(reader.subjectOf(edge)),
          relation: kind.subjectRelation,
        })
        if (this.count() % 256 === 0) yield
      }
    }
    return yield* sortedBy(subjects, idOfItem)
  }

  private leaf(label: Label, subjects: readonly Subject[], { into }: TreePosition): void {
    this.count()
    into.push({ ...label, kind: 'leaf', subjects })
  }

  private branch(label: Label, kind: 'union' | 'intersection' | 'exclusion', position: TreePosition): TreePosition {
    if (position.height >= MAX_TREE_HEIGHT) {
      throw new CloveError('depth_exceeded', `the permission tree is more than ${MAX_TREE_HEIGHT} levels deep`)
    }
    this.count()
    const children: PermissionTree[] = []
    position.into.push({ ...label, kind, children })
    return { ...position, into: children, height: position.height + 1 }
  }

  private count(): number {
    if (++this.entries <= MAX_TREE_ENTRIES) return this.entries
    const message = `the permission tree has more than ${MAX_TREE_ENTRIES} nodes and subjects; look up subjects instead`
    throw new CloveError('resource_exhausted', message)
  }
}
