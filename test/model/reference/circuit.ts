import type { ObjectRef, Relationship, Subject } from '../../../src/model/relationship.js'
import { type CaveatName, type Context, evaluateCaveat, type Verdict } from './caveats.js'
import type { Expr } from './schema.js'
import { subjectObjectOf, type World } from './world.js'

export type Gate =
  | { readonly kind: 'or' | 'and' | 'not'; readonly inputs: readonly number[] }
  | { readonly kind: 'leaf'; readonly inputs: readonly []; readonly verdict: Verdict }

/** The specification's table of constructs, written out for one subject with a gate per sub-expression. */
export class Circuit {
  readonly gates: Gate[] = []
  private readonly named = new Map<string, number>()

  constructor(
    private readonly world: World,
    private readonly subject: Subject,
    private readonly context: Context,
  ) {}

  /** The gate that tells whether the subject has this relation or permission on the object. */
  member(object: ObjectRef, name: string): number {
    const key = `${object.type}:${object.id}#${name}`
    const known = this.named.get(key)
    if (known !== undefined) return known
    // Named before its inputs exist, since they may lead back to it.
    const inputs: number[] = []
    const gate = this.gate('or', inputs)
    this.named.set(key, gate)
    inputs.push(...this.waysIn(object, name))
    return gate
  }

  private waysIn(object: ObjectRef, name: string): number[] {
    if (this.isSubject(object, name)) return [this.leaf(true)]
    const { relations, permissions } = this.world.schema.definitions[object.type]
    if (name in permissions) return [this.expression(object, permissions[name])]
    if (name in relations) return this.world.under(object, name).map((each) => this.across(each, this.stored(each)))
    return []
  }

  private stored(relationship: Relationship): number {
    const { subjectType, subjectId, subjectRelation } = relationship
    if (subjectRelation !== '') return this.member(subjectObjectOf(relationship), subjectRelation)
    if (subjectId === '*') return this.leaf(this.subject.type === subjectType && this.subject.relation === '')
    return this.leaf(this.isSubject(subjectObjectOf(relationship), ''))
  }

  private expression(object: ObjectRef, expr: Expr): number {
    switch (expr.kind) {
      case 'nil':
        return this.leaf(false)
      case 'self':
        return this.leaf(this.isSubject(object, ''))
      case 'name':
        return this.member(object, expr.name)
      case '->':
      case 'any':
      case 'all': {
        const terms = this.world
          .under(object, expr.via)
          .map((each) => this.across(each, this.member(subjectObjectOf(each), expr.target)))
        return this.gate(expr.kind === 'all' && terms.length > 0 ? 'and' : 'or', terms)
      }
      case '+':
        return this.gate('or', [this.expression(object, expr.left), this.expression(object, expr.right)])
      case '&':
        return this.gate('and', [this.expression(object, expr.left), this.expression(object, expr.right)])
      case '-': {
        const absent = this.gate('not', [this.expression(object, expr.right)])
        return this.gate('and', [this.expression(object, expr.left), absent])
      }
    }
  }

  private across({ caveat }: Relationship, beyond: number): number {
    if (!caveat) return beyond
    const name = caveat.name as CaveatName
    const values = { ...this.context, ...(caveat.context as Context) }
    const verdict = evaluateCaveat(name, this.world.schema.negatedCaveats.includes(name), values)
    return this.gate('and', [this.leaf(verdict), beyond])
  }

  private isSubject({ type, id }: ObjectRef, relation: string): boolean {
    return this.subject.type === type && this.subject.id === id && this.subject.relation === relation
  }

  private leaf(verdict: Verdict): number {
    return this.gates.push({ kind: 'leaf', inputs: [], verdict }) - 1
  }

  private gate(kind: 'or' | 'and' | 'not', inputs: readonly number[]): number {
    return this.gates.push({ kind, inputs }) - 1
  }
}
