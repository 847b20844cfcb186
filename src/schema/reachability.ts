import type { Work } from '../model/concurrency/coroutine.js'
import { allDependenciesOf, dependenciesOf, type MemberRef, memberKey } from './dependencies.js'
import { requireDefinition, requireMember, type Schema } from './schema.js'

export function requireMemberRef(schema: Schema, type: string, name: string): MemberRef {
  return { definition: requireDefinition(schema, type), member: requireMember(schema, type, name) }
}

/** Every other relation and permission that `root` uses, to any depth. */
export function* membersUsedBy(schema: Schema, root: MemberRef): Work<MemberRef[]> {
  const found = new Map<string, MemberRef>()
  for (const dependency of allDependenciesOf(schema, root)) {
    if (dependency.kind !== 'subject') found.set(memberKey(dependency), dependency)
    yield
  }
  return inOrderWithout(memberKey(root), found)
}

/** Every other relation and permission that uses a member, or with no `name` the type's objects, to any depth. */
export function* membersUsing(schema: Schema, type: string, name: string): Work<MemberRef[]> {
  const users = new Map<string, Set<MemberRef>>()
  const rootKey = name === '' ? requireDefinition(schema, type).name : memberKey(requireMemberRef(schema, type, name))
  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      const user = { definition, member }
      for (const dependency of dependenciesOf(schema, user)) {
        yield
        const key = dependency.kind === 'subject' ? dependency.type : memberKey(dependency)
        // An arrow reads its relation's own relationships, and nothing that feeds that relation.
        if (dependency.kind !== 'via' || key === rootKey) users.set(key, (users.get(key) ?? new Set()).add(user))
      }
    }
  }
  const found = new Map([...(users.get(rootKey) ?? [])].map((user) => [memberKey(user), user]))
  for (const key of found.keys()) for (const user of users.get(key) ?? []) found.set(memberKey(user), user)
  return inOrderWithout(rootKey, found)
}

/** By definition, then by name: `#` sorts before every character of a name. */
function inOrderWithout(rootKey: string, found: Map<string, MemberRef>): MemberRef[] {
  found.delete(rootKey)
  return [...found].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, ref]) => ref)
}
