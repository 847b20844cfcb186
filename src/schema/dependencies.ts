// The dependency graph of a schema: which members and subject types each relation or permission refers to. The check of
// type annotations and `reachability.ts` both walk it.

import type { Definition, Schema } from './schema.js'
import { leafTerms, type Member, type Permission, type Term } from './syntax/ast.js'

export interface MemberRef {
  readonly definition: Definition
  readonly member: Member
}

/** Something that a relation or permission depends on. */
export type Dependency =
  /** Another member, whose subjects affect this member's. */
  | ({ readonly kind: 'member' } & MemberRef)
  /** The relation on the left of an arrow. The arrow follows it, but its subjects are not subjects of this member. */
  | ({ readonly kind: 'via' } & MemberRef)
  /** A type whose objects are stored directly as subjects, and not as a subject set. */
  | { readonly kind: 'subject'; readonly type: string }

const referenceTermsCache = new WeakMap<Permission, readonly Term[]>()

/**
 * Returns the terms that name a member. Leaving out `nil` and `self` keeps the cost of a walk in proportion to the
 * dependencies that it yields.
 */
function referenceTerms(permission: Permission): readonly Term[] {
  let terms = referenceTermsCache.get(permission)
  if (!terms) {
    terms = leafTerms(permission.expr).filter(({ kind }) => kind === 'ref' || kind === 'arrow')
    referenceTermsCache.set(permission, terms)
  }
  return terms
}

function memberDependency(schema: Schema, type: string, name: string): Dependency[] {
  const definition = schema.definitions.get(type)
  const member = definition?.members.get(name)
  return definition && member ? [{ kind: 'member', definition, member }] : []
}

/** Yields what a member refers to directly. The same dependency may be yielded more than once. */
export function* directDependencies(schema: Schema, { definition, member }: MemberRef): Generator<Dependency> {
  if (member.kind === 'relation') {
    for (const { type, relation } of member.allowed) {
      if (relation) yield* memberDependency(schema, type.text, relation.text)
      else yield { kind: 'subject', type: type.text }
    }
    return
  }
  for (const term of referenceTerms(member)) {
    if (term.kind === 'ref') yield* memberDependency(schema, definition.name, term.name.text)
    if (term.kind !== 'arrow') continue
    const via = definition.members.get(term.via.text)
    if (via?.kind !== 'relation') continue
    for (const { type } of via.allowed) {
      yield { kind: 'via', definition, member: via }
      yield* memberDependency(schema, type.text, term.target.text)
    }
  }
}

export function memberKey({ definition, member }: MemberRef): string {
  return `${definition.name}#${member.name.text}`
}

/**
 * Yields everything that a member depends on, to any depth. The same dependency may be yielded more than once. Members
 * that are already in `visited` are not expanded, and each member that is expanded is added to it.
 */
export function* transitiveDependencies(
  schema: Schema,
  root: MemberRef,
  visited = new Set<string>(),
): Generator<Dependency> {
  const queue = [root]
  for (const ref of queue) {
    if (visited.has(memberKey(ref))) continue
    visited.add(memberKey(ref))
    for (const dependency of directDependencies(schema, ref)) {
      if (dependency.kind === 'member') queue.push(dependency)
      yield dependency
    }
  }
}
