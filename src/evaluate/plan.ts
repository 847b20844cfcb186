import type { EdgeKind, Vocabulary } from '../graph/symbol-table.js'
import { assert, CloveError, unreachable } from '../model/errors.js'
import type { Work } from '../model/concurrency/coroutine.js'
import { type Definition, requireMember, type Schema } from '../schema/schema.js'
import type { Arrow, Expr, Member, Relation } from '../schema/syntax/ast.js'

/** Follow edges of one kind, and ask `target` of each subject's object. */
export interface Hop {
  readonly kind: EdgeKind
  readonly target: PlanNode
}

/** Ask `node` of the same object. */
export interface Operand {
  readonly node: PlanNode
  readonly negated: boolean
}

/** A question that can be asked of objects of one type: a relation, a permission, or a part of a permission. */
export class PlanNode {
  /**
   * `any` holds if one of its parts does; `all` if each operand does;
   * `every` if its hops have at least one edge and each edge leads to a yes.
   */
  operator: 'any' | 'all' | 'every' = 'any'
  /** The relations and permissions that were merged into this node, for the subject sets that are identical to one. */
  readonly members: PlanNode[] = []
  /** Kinds whose subjects are final: plain objects and wildcards. */
  readonly direct: EdgeKind[] = []
  readonly hops: Hop[] = []
  readonly operands: Operand[] = []
  self = false

  constructor(
    readonly id: number,
    readonly type: string,
    readonly typeId: number,
    /** The member that this node is, or is part of. */
    readonly member: Member | undefined,
  ) {}
}

/** Merging saves a step at every object, but without a bound a chain of permissions would make plans quadratic. */
const MOST_MERGED_MEMBERS = 24
const MOST_PLAN_STEPS = 5_000_000

/** A schema as the evaluator reads it: nodes over integers, with unions of unions merged into one node. */
export class Plan {
  readonly nodes: PlanNode[] = []
  private readonly named = new Map<string, Map<string, PlanNode>>()
  private readonly kindsByRelation = new Map<string, readonly EdgeKind[]>()
  private readonly nobody: PlanNode
  private steps = 0

  private constructor(
    readonly schema: Schema,
    readonly vocabulary: Vocabulary,
  ) {
    this.nobody = this.addNode('', undefined)
  }

  static *of(schema: Schema, vocabulary: Vocabulary): Work<Plan> {
    const plan = new Plan(schema, vocabulary)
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

  /** The node of a relation or permission. Throws if the schema has none of that name. */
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
        this.vocabulary.kind({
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
    const node = new PlanNode(this.nodes.length, type, type ? this.vocabulary.typeId(type) : 0, member)
    this.nodes.push(node)
    return node
  }

  private fill(node: PlanNode, definition: Definition, expr: Expr): void {
    if (expr.kind === 'intersection' || expr.kind === 'exclusion') {
      node.operator = 'all'
      for (const [index, operand] of expr.of.entries()) {
        const negated = expr.kind === 'exclusion' && index > 0
        node.operands.push({ node: this.nodeFor(node, definition, operand), negated })
      }
    } else if (expr.kind === 'arrow' && expr.operator === 'all') {
      node.operator = 'every'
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
      this.spend(1)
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
    if (member.kind === 'permission' && member.expr.kind === 'union') this.spend(member.expr.of.length)
    if (node.members.length >= MOST_MERGED_MEMBERS || (member.kind === 'permission' && !isPlainUnion(member.expr))) {
      node.operands.push({ node: named, negated: false })
      return
    }
    node.members.push(named)
    if (member.kind === 'relation') this.addRelation(node, member)
    else alternatives.push(member.expr)
  }

  private addRelation(node: PlanNode, relation: Relation): void {
    for (const kind of this.kindsOf(node.type, relation)) {
      this.spend(1)
      if (kind.subjectRelation === '') node.direct.push(kind)
      else node.hops.push({ kind, target: this.node(kind.subjectType, kind.subjectRelation) })
    }
  }

  private addArrow(node: PlanNode, definition: Definition, { via, target }: Arrow): void {
    const relation = definition.members.get(via.text)
    assert(relation?.kind === 'relation', 'an arrow starts at a relation')
    for (const kind of this.kindsOf(definition.name, relation)) {
      this.spend(1)
      const reached = this.named.get(kind.subjectType)?.get(target.text)
      // An object whose type lacks the target says no, which matters only when all must say yes.
      if (reached || node.operator === 'every') node.hops.push({ kind, target: reached ?? this.nobody })
    }
  }

  private spend(steps: number): void {
    this.steps += steps
    if (this.steps <= MOST_PLAN_STEPS) return
    throw new CloveError('resource_exhausted', `the schema's permissions expand to more than ${MOST_PLAN_STEPS} steps`)
  }
}

/** Whether an expression is made of alternatives alone, so that merging it into another union adds no nodes. */
function isPlainUnion(expr: Expr): boolean {
  if (expr.kind === 'union') return expr.of.every(isPlainUnion)
  if (expr.kind === 'arrow') return expr.operator !== 'all'
  return expr.kind !== 'intersection' && expr.kind !== 'exclusion'
}
