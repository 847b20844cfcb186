// Workloads that are hard because of their shape: role bindings, a very wide fan-out, and very deep chains.

import { edge, workload } from './workload.js'

/** Tenants in a tree bind roles to users and groups. A role grants an action by a wildcard, which a binding intersects. */
export function rolesWorkload() {
  const [tenants, roles, bindings, groups, users, documents] = [300, 40, 6000, 300, 5000, 36_000]
  return workload({
    name: 'Role bindings',
    schema: `
      definition user {}
      definition group {
        relation member: user
      }
      definition role {
        relation reader: user:*
      }
      definition binding {
        relation role: role
        relation subject: user | group#member
        permission view = subject & role->reader
      }
      definition tenant {
        relation parent: tenant
        relation grant: binding
        permission view = grant->view + parent->view
      }
      definition document {
        relation owner: tenant
        permission view = owner->view
      }`,
    *relationships(randomInt) {
      for (let role = 0; role < roles; role += 2) yield edge('role', role, 'reader', 'user', '*')
      for (let tenant = 1; tenant < tenants; tenant++)
        yield edge('tenant', tenant, 'parent', 'tenant', Math.floor((tenant - 1) / 6))
      for (let user = 0; user < users; user++) {
        for (const group of new Set([randomInt(groups), randomInt(groups), randomInt(groups)]))
          yield edge('group', group, 'member', 'user', user)
      }
      for (let binding = 0; binding < bindings; binding++) {
        yield edge('binding', binding, 'role', 'role', randomInt(roles))
        yield randomInt(2)
          ? edge('binding', binding, 'subject', 'user', randomInt(users))
          : edge('binding', binding, 'subject', 'group', randomInt(groups))
        yield edge('tenant', randomInt(tenants), 'grant', 'binding', binding)
      }
      for (let document = 0; document < documents; document++)
        yield edge('document', document, 'owner', 'tenant', randomInt(tenants))
    },
    documents,
    users,
  })
}

/** Document 0 is shared with a group of a million, and document 1 with 10,000 groups. */
export function wideWorkload() {
  const [members, groups, users] = [1_000_000, 10_000, 2_000_000]
  return workload({
    name: 'A group of a million; 10,000 groups',
    schema: `
      definition user {}
      definition group {
        relation member: user
      }
      definition document {
        relation viewer: group#member
        permission view = viewer
      }`,
    *relationships(randomInt) {
      yield edge('document', 0, 'viewer', 'group', 0)
      for (let member = 0; member < members; member++) yield edge('group', 0, 'member', 'user', member * 2)
      for (let group = 1; group <= groups; group++) {
        yield edge('document', 1, 'viewer', 'group', group)
        for (const user of new Set([randomInt(users), randomInt(users), randomInt(users)]))
          yield edge('group', group, 'member', 'user', user)
      }
    },
    documents: 2,
    users,
  })
}

/** Each document lies at the end of a chain of 500 folders, whose top has a few viewers. */
export function chainWorkload() {
  const [chains, depth, users] = [100, 500, 1000]
  return workload({
    name: 'Chains 500 deep',
    schema: `
      definition user {}
      definition folder {
        relation parent: folder
        relation viewer: user
        permission view = viewer + parent->view
      }
      definition document {
        relation parent: folder
        permission view = parent->view
      }`,
    *relationships(randomInt) {
      for (let chain = 0; chain < chains; chain++) {
        const top = chain * depth
        for (const user of new Set(Array.from({ length: 50 }, () => randomInt(users))))
          yield edge('folder', top, 'viewer', 'user', user)
        for (let folder = top + 1; folder < top + depth; folder++)
          yield edge('folder', folder, 'parent', 'folder', folder - 1)
        yield edge('document', chain, 'parent', 'folder', top + depth - 1)
      }
    },
    documents: chains,
    users,
  })
}
