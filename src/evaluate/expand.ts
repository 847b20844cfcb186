import { NONE } from '../graph/reader.js'
import { assert, CloveError, unreachable } from '../model/errors.js'
import { forgery, isForged } from '../model/integrity.js'
import type { ObjectRef, Subject } from '../model/relationship.js'
import type { Work } from '../model/concurrency/coroutine.js'
import { requireMember } from '../schema/schema.js'
import type { Arrow, Expr, Relation } from '../schema/syntax/ast.js'
import { depthExceeded, ExclusionCycle } from './check/undecided.js'
import type { ExpandQuestion, Scope } from './query.js'
import { ownId, sortedBy } from './sort.js'

interface Label {
  readonly object: ObjectRef
  readonly relation: string
}

export type PermissionTree = Label &
  (
    | { readonly kind: 'leaf'; readonly subjects: readonly Subject[] }
    | { readonly kind: 'union' | 'intersection' | 'exclusion'; readonly children: readonly PermissionTree[] }
  )

/** A tree repeats what a graph shares, so it can be exponentially larger. */
const MOST_TREE_ENTRIES = 1_000_000
/** Trees are encoded by recursion, here and in clients. */
const MOST_TREE_HEIGHT = 2048

/** Where a subtree goes, and what lies above it. */
interface Place {
  readonly into: PermissionTree[]
  readonly height: number
  readonly depth: number
  readonly subtractions: number
}

type Task = () => Work<void>

/** The tree of a permission, down to relations. Subject sets stay in the leaves, and caveats are left out. */
export function* expand(scope: Scope, { resource, permission }: ExpandQuestion): Work<PermissionTree> {
  const into: PermissionTree[] = []
  const expansion = new Expansion(scope)
  yield* expansion.member({ object: resource, relation: permission }, { into, height: 0, depth: 0, subtractions: 0 })
  for (let task = expansion.tasks.pop(); task; task = expansion.tasks.pop()) yield* task()
  return into[0]
}

/** Builds the tree depth-first from a stack of tasks, as the call stack is too small. */
class Expansion {
  readonly tasks: Task[] = []
  /** The permissions being expanded, each with the number of subtractions above it. */
  private readonly path = new Map<string, number>()
  private entries = 0

  constructor(private readonly scope: Scope) {}

  *member(label: Label, place: Place): Work<void> {
    if (place.depth > this.scope.maxDepth) throw depthExceeded(this.scope.maxDepth)
    const { object, relation } = label
    const member = requireMember(this.scope.plan.schema, object.type, relation)
    if (member.kind === 'relation') return this.leaf(label, yield* this.subjectsOf(object, member), place)

    const { path } = this
    const key = `${object.type}:${object.id}#${relation}`
    const subtractionsAbove = path.get(key)
    // Going round a cycle again adds nobody.
    if (subtractionsAbove === place.subtractions) return this.leaf(label, [], place)
    if (subtractionsAbove !== undefined) throw new ExclusionCycle(object.type, relation)
    path.set(key, place.subtractions)
    this.tasks.push(function* leave() {
      path.delete(key)
      yield
    })
    yield* this.expr(label, 'of' in member.expr ? member.expr : { kind: 'union', of: [member.expr] }, place)
  }

  private *expr(label: Label, expr: Expr, place: Place): Work<void> {
    switch (expr.kind) {
      case 'nil':
        return this.leaf(label, [], place)
      case 'self':
        return this.leaf(label, [{ ...label.object, relation: '' }], place)
      case 'ref':
        return yield* this.member({ object: label.object, relation: expr.name.text }, place)
      case 'arrow':
        return yield* this.arrow(label, expr, place)
      case 'union':
      case 'intersection':
      case 'exclusion': {
        const below = this.branch(label, expr.kind, place)
        const subtracted = { ...below, subtractions: place.subtractions + 1 }
        for (const [index, operand] of [...expr.of.entries()].reverse()) {
          this.tasks.push(() => this.expr(label, operand, expr.kind === 'exclusion' && index > 0 ? subtracted : below))
        }
        return
      }
      default:
        unreachable(expr)
    }
  }

  private *arrow(label: Label, { via, target, operator }: Arrow, place: Place): Work<void> {
    const { schema } = this.scope.plan
    const relation = requireMember(schema, label.object.type, via.text)
    assert(relation.kind === 'relation', 'an arrow starts at a relation')
    const below = {
      ...this.branch(label, operator === 'all' ? 'intersection' : 'union', place),
      depth: place.depth + 1,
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

  private *subjectsOf(object: ObjectRef, relation: Relation): Work<Subject[]> {
    const { plan, reader } = this.scope
    const resource = reader.object(plan.vocabulary.typeId(object.type), object.id)
    const subjects: Subject[] = []
    for (const kind of plan.kindsOf(object.type, relation)) {
      for (let edge = reader.firstFrom(resource, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        if (isForged(reader.caveatOf(edge))) throw forgery()
        subjects.push({
          type: kind.subjectType,
          id: reader.idOf(reader.subjectOf(edge)),
          relation: kind.subjectRelation,
        })
        if (this.count() % 256 === 0) yield
      }
    }
    return yield* sortedBy(subjects, ownId)
  }

  private leaf(label: Label, subjects: readonly Subject[], { into }: Place): void {
    this.count()
    into.push({ ...label, kind: 'leaf', subjects })
  }

  private branch(label: Label, kind: 'union' | 'intersection' | 'exclusion', place: Place): Place {
    if (place.height >= MOST_TREE_HEIGHT) {
      throw new CloveError('depth_exceeded', `the permission tree is more than ${MOST_TREE_HEIGHT} levels deep`)
    }
    this.count()
    const children: PermissionTree[] = []
    place.into.push({ ...label, kind, children })
    return { ...place, into: children, height: place.height + 1 }
  }

  private count(): number {
    if (++this.entries <= MOST_TREE_ENTRIES) return this.entries
    const message = `the permission tree has more than ${MOST_TREE_ENTRIES} nodes and subjects; look up subjects instead`
    throw new CloveError('resource_exhausted', message)
  }
}
