import type { Definition, Schema } from './schema.js'
import { type Member, type Permission, type Term, termsOf } from './syntax/ast.js'

export interface MemberRef {
  readonly definition: Definition
  readonly member: Member
}

/** One thing that a member draws on. */
export type Dependency =
  /** Another member, whose subjects count here. */
  | ({ readonly kind: 'member' } & MemberRef)
  /** The relation on the left of an arrow, which is followed but whose subjects do not count. */
  | ({ readonly kind: 'via' } & MemberRef)
  /** Objects of a type, as final subjects. */
  | { readonly kind: 'subject'; readonly type: string }

const termsByPermission = new WeakMap<Permission, readonly Term[]>()

/** Leaves out `nil` and `self`, so that a walk costs no more than what it yields. */
function namingTerms(permission: Permission): readonly Term[] {
  let terms = termsByPermission.get(permission)
  if (!terms) {
    terms = termsOf(permission.expr).filter(({ kind }) => kind === 'ref' || kind === 'arrow')
    termsByPermission.set(permission, terms)
  }
  return terms
}

function named(schema: Schema, type: string, name: string): Dependency[] {
  const definition = schema.definitions.get(type)
  const member = definition?.members.get(name)
  return definition && member ? [{ kind: 'member', definition, member }] : []
}

/** What a member uses in one step. May repeat itself. */
export function* dependenciesOf(schema: Schema, { definition, member }: MemberRef): Generator<Dependency> {
  if (member.kind === 'relation') {
    for (const { type, relation } of member.allowed) {
      if (relation) yield* named(schema, type.text, relation.text)
      else yield { kind: 'subject', type: type.text }
    }
    return
  }
  for (const term of namingTerms(member)) {
    if (term.kind === 'ref') yield* named(schema, definition.name, term.name.text)
    if (term.kind !== 'arrow') continue
    const via = definition.members.get(term.via.text)
    if (via?.kind !== 'relation') continue
    for (const { type } of via.allowed) {
      yield { kind: 'via', definition, member: via }
      yield* named(schema, type.text, term.target.text)
    }
  }
}

export function memberKey({ definition, member }: MemberRef): string {
  return `${definition.name}#${member.name.text}`
}

/** Everything that a member uses, to any depth. May repeat itself. Members in `walked` are skipped; the rest join it. */
export function* allDependenciesOf(schema: Schema, root: MemberRef, walked = new Set<string>()): Generator<Dependency> {
  const reached = [root]
  for (const ref of reached) {
    if (walked.has(memberKey(ref))) continue
    walked.add(memberKey(ref))
    for (const dependency of dependenciesOf(schema, ref)) {
      if (dependency.kind === 'member') reached.push(dependency)
      yield dependency
    }
  }
}
