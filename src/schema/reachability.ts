// Finds the members that a relation or permission depends on, and the members that depend on it. These serve the
// DependentRelations and ComputablePermissions APIs.

import type { Coroutine } from '../model/concurrency/coroutine.js'
import { directDependencies, type MemberRef, memberKey, transitiveDependencies } from './dependencies.js'
import { requireDefinition, requireMember, type Schema } from './schema.js'

export function requireMemberRef(schema: Schema, type: string, name: string): MemberRef {
  return { definition: requireDefinition(schema, type), member: requireMember(schema, type, name) }
}

/** Returns every other relation and permission that `root` depends on, to any depth. */
export function* membersUsedBy(schema: Schema, root: MemberRef): Coroutine<MemberRef[]> {
  const found = new Map<string, MemberRef>()
  for (const dependency of transitiveDependencies(schema, root)) {
    if (dependency.kind !== 'subject') found.set(memberKey(dependency), dependency)
    yield
  }
  return sortedWithoutRoot(memberKey(root), found)
}

/**
 * Returns every other relation and permission that depends on the member `type#name`, to any depth. If `name` is empty,
 * it returns those that depend on objects of `type` as subjects.
 */
export function* membersUsing(schema: Schema, type: string, name: string): Coroutine<MemberRef[]> {
  const dependents = new Map<string, Set<MemberRef>>()
  const rootKey = name === '' ? requireDefinition(schema, type).name : memberKey(requireMemberRef(schema, type, name))
  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      const dependent = { definition, member }
      for (const dependency of directDependencies(schema, dependent)) {
        yield
        const key = dependency.kind === 'subject' ? dependency.type : memberKey(dependency)
        // An arrow reads only the relationships stored in its left relation. So it depends on that relation, but not on
        // anything that the relation depends on.
        if (dependency.kind !== 'via' || key === rootKey)
          dependents.set(key, (dependents.get(key) ?? new Set()).add(dependent))
      }
    }
  }
  const found = new Map([...(dependents.get(rootKey) ?? [])].map((dependent) => [memberKey(dependent), dependent]))
  for (const key of found.keys())
    for (const dependent of dependents.get(key) ?? []) found.set(memberKey(dependent), dependent)
  return sortedWithoutRoot(rootKey, found)
}

/**
 * Sorts by definition and then by name. Sorting the keys does both, because `#` sorts before every character of a name.
 */
function sortedWithoutRoot(rootKey: string, found: Map<string, MemberRef>): MemberRef[] {
  found.delete(rootKey)
  return [...found].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, ref]) => ref)
}
