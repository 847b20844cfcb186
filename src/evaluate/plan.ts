// Compiles a schema into a plan, the form that the evaluator runs.
//
// Each relation and permission becomes a PlanNode, which lists the kinds of edge to read and the nodes to evaluate
// next. Nested unions are merged into one node. For example, given `relation viewer: user | group#member`, the
// permission `view = viewer + parent->view` is a single node with one direct kind (`viewer@user`) and two hops (to
// `group#member`, and to the parent's `view`).
//
// To add an operator to the schema language:
//
// 1. Add it to `Expr` and the parser in src/schema/syntax, and print it in src/schema/print.
// 2. Compile it in `fill` and `addAlternative`, and make `isPlainUnion` return false for it. Checks and lookups need
//    nothing more if it compiles to nested unions, intersections and exclusions. Negate operands only as an exclusion
//    does: in an `and`, every operand but the first. With any other negation, lookups would give wrong answers.
// 3. Any other shape, or a new `PlanNode.operator`, also needs changes in check/, walk/ and lookup/.
// 4. Handle it in the code that follows the schema as written: expand.ts, src/validate/list-subjects.ts,
//    src/console/diagrams, and the reference model in test/model.

import type { EdgeKind, SymbolTable } from '../graph/symbol-table.js'
import type { Coroutine } from '../model/concurrency/coroutine.js'
import { assert, CloveError, unreachable } from '../model/errors.js'
import { type Definition, requireMember, type Schema } from '../schema/schema.js'
import type { Arrow, Expr, Member, Relation } from '../schema/syntax/ast.js'

/** A step to other objects, from an arrow or a subject set: follow each edge of `kind`, and evaluate `target` there. */
export interface Hop {
  readonly kind: EdgeKind
  readonly target: PlanNode
}

/** A step that stays at the same object: evaluate `node` there. It is `negated` on the right of an exclusion. */
export interface Operand {
  readonly node: PlanNode
  readonly negated: boolean
}

/** A relation, a permission, or a subexpression of a permission, which can be evaluated at any object of one type. */
export class PlanNode {
  /**
   * How the parts combine:
   * - `or` (a relation or a union) holds if any direct edge, hop or operand does.
   * - `and` (an intersection or an exclusion) holds if every operand does.
   * - `allArrow` (an `.all()` arrow) holds if the hops have at least one edge, and every edge leads to a yes.
   */
  operator: 'or' | 'and' | 'allArrow' = 'or'
  /**
   * The relations and permissions merged into this node, including its own. A subject set such as `group:a#member`
   * satisfies the node at `group:a` if `member` is among them.
   */
  readonly members: PlanNode[] = []
  /** The kinds of edge that grant the node directly, because their subject is a plain object or a wildcard. */
  readonly directKinds: EdgeKind[] = []
  readonly hops: Hop[] = []
  readonly operands: Operand[] = []
  /** Whether an object satisfies this node at itself, as with the schema's `self` keyword. */
  self = false

  constructor(
    readonly id: number,
    readonly type: string,
    readonly typeId: number,
    /** The relation or permission that this node is, or is a subexpression of. */
    readonly member: Member | undefined,
  ) {}
}

/**
 * Merging saves a step at every object. Without this limit, a long chain of permissions would make the plan quadratic.
 */
const MAX_MERGED_MEMBERS = 24
const MAX_PLAN_STEPS = 5_000_000

/** The compiled form of one schema. It does not change once it is built, and all requests at that schema share it. */
export class Plan {
  readonly nodes: PlanNode[] = []
  private readonly named = new Map<string, Map<string, PlanNode>>()
  private readonly kindsByRelation = new Map<string, readonly EdgeKind[]>()
  private readonly emptyNode: PlanNode
  private steps = 0

  private constructor(
    readonly schema: Schema,
    readonly symbols: SymbolTable,
  ) {
    this.emptyNode = this.addNode('', undefined)
  }

  static *of(schema: Schema, symbols: SymbolTable): Coroutine<Plan> {
    const plan = new Plan(schema, symbols)
    for (const { name, members } of schema.definitions.values()) {
      plan.named.set(name, new Map([...members].map(([key, member]) => [key, plan.addNode(name, member)])))
      yield
    }
    for (const definition of schema.definitions.values()) {
      for (const [name, member] of definition.members) {
        const node = plan.node(definition.name, name)
        node.members.push(node)
        if (member.kind === 'relation') plan.addRelation(node, member)
        else plan.fill(node, definition, member.expr)
        yield
      }
    }
    return plan
  }

  /** Returns the node of a relation or permission. Throws if the schema has none of that name. */
  node(type: string, name: string): PlanNode {
    const node = this.named.get(type)?.get(name)
    if (!node) requireMember(this.schema, type, name)
    assert(node, 'every member has a node')
    return node
  }

  /** The kinds of edge that a relation can hold. */
  kindsOf(resourceType: string, relation: Relation): readonly EdgeKind[] {
    const key = `${resourceType}#${relation.name.text}`
    let kinds = this.kindsByRelation.get(key)
    if (!kinds) {
      const each = relation.allowed.map(({ type, relation: subjectRelation, wildcard }) =>
        this.symbols.kind({
          resourceType,
          relation: relation.name.text,
          subjectType: type.text,
          subjectRelation: subjectRelation?.text ?? '',
          wildcard,
        }),
      )
      kinds = [...new Set(each)]
      this.kindsByRelation.set(key, kinds)
    }
    return kinds
  }

  private addNode(type: string, member: Member | undefined): PlanNode {
    const node = new PlanNode(this.nodes.length, type, type ? this.symbols.typeId(type) : 0, member)
    this.nodes.push(node)
    return node
  }

  private fill(node: PlanNode, definition: Definition, expr: Expr): void {
    if (expr.kind === 'intersection' || expr.kind === 'exclusion') {
      node.operator = 'and'
      for (const [index, operand] of expr.of.entries()) {
        const negated = expr.kind === 'exclusion' && index > 0
        node.operands.push({ node: this.nodeFor(node, definition, operand), negated })
      }
    } else if (expr.kind === 'arrow' && expr.operator === 'all') {
      node.operator = 'allArrow'
      this.addArrow(node, definition, expr)
    } else this.addAlternative(node, definition, expr)
  }

  private nodeFor(parent: PlanNode, definition: Definition, expr: Expr): PlanNode {
    if (expr.kind === 'ref') return this.node(definition.name, expr.name.text)
    const node = this.addNode(definition.name, parent.member)
    this.fill(node, definition, expr)
    return node
  }

  private addAlternative(node: PlanNode, definition: Definition, root: Expr): void {
    const alternatives = [root]
    for (const expr of alternatives) {
      this.countSteps(1)
      switch (expr.kind) {
        case 'nil':
          break
        case 'self':
          node.self = true
          break
        case 'union':
          for (const operand of expr.of) alternatives.push(operand)
          break
        case 'ref':
          this.addMember(node, this.node(definition.name, expr.name.text), alternatives)
          break
        case 'arrow':
        case 'intersection':
        case 'exclusion':
          if (isPlainUnion(expr) && expr.kind === 'arrow') this.addArrow(node, definition, expr)
          else node.operands.push({ node: this.nodeFor(node, definition, expr), negated: false })
          break
        default:
          unreachable(expr)
      }
    }
  }

  private addMember(node: PlanNode, named: PlanNode, alternatives: Expr[]): void {
    const { member } = named
    assert(member, 'a named node has a member')
    if (node.members.includes(named)) return
    if (member.kind === 'permission' && member.expr.kind === 'union') this.countSteps(member.expr.of.length)
    if (node.members.length >= MAX_MERGED_MEMBERS || (member.kind === 'permission' && !isPlainUnion(member.expr))) {
      node.operands.push({ node: named, negated: false })
      return
    }
    node.members.push(named)
    if (member.kind === 'relation') this.addRelation(node, member)
    else alternatives.push(member.expr)
  }

  private addRelation(node: PlanNode, relation: Relation): void {
    for (const kind of this.kindsOf(node.type, relation)) {
      this.countSteps(1)
      if (kind.subjectRelation === '') node.directKinds.push(kind)
      else node.hops.push({ kind, target: this.node(kind.subjectType, kind.subjectRelation) })
    }
  }

  private addArrow(node: PlanNode, definition: Definition, { via, target }: Arrow): void {
    const relation = definition.members.get(via.text)
    assert(relation?.kind === 'relation', 'an arrow starts at a relation')
    for (const kind of this.kindsOf(definition.name, relation)) {
      this.countSteps(1)
      const reached = this.named.get(kind.subjectType)?.get(target.text)
      // An object whose type lacks the target counts as no. A union can skip it, but `.all()` must see it.
      if (reached || node.operator === 'allArrow') node.hops.push({ kind, target: reached ?? this.emptyNode })
    }
  }

  private countSteps(steps: number): void {
    this.steps += steps
    if (this.steps <= MAX_PLAN_STEPS) return
    throw new CloveError('resource_exhausted', `the schema's permissions expand to more than ${MAX_PLAN_STEPS} steps`)
  }
}

/** Whether an expression has no intersection, exclusion or `.all()`, so that it can be merged into a union's node. */
function isPlainUnion(expr: Expr): boolean {
  if (expr.kind === 'union') return expr.of.every(isPlainUnion)
  if (expr.kind === 'arrow') return expr.operator !== 'all'
  return expr.kind !== 'intersection' && expr.kind !== 'exclusion'
}
