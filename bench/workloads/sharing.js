// File sharing: nested groups, folder trees, a deny list and some public documents.
import { edge, workload } from './workload.js'

const schemaWith = (viewers) => `
caveat cleared(level int, needed int) { level >= needed }
definition user {}
definition group {
  relation member: ${viewers}
}
definition folder {
  relation parent: folder
  relation viewer: ${viewers}
  permission view = viewer + parent->view
}
definition document {
  relation parent: folder
  relation owner: user
  relation viewer: user:* | ${viewers}
  relation banned: user
  permission view = (owner + viewer + parent->view) - banned
}`

// Trees have a fixed size, so that depth is the same at every scale: groups 3 deep, and folders 5.
const [GROUP_TREE, GROUP_FAN_OUT] = [21, 4]
const [FOLDER_TREE, FOLDER_FAN_OUT] = [781, 5]

function parentIn(tree, fanOut, node) {
  const rank = node % tree
  return rank === 0 ? undefined : node - rank + Math.floor((rank - 1) / fanOut)
}

/** Exactly `size` relationships. With `caveats`, a third of them have one, and each query brings its context. */
export function sharingWorkload(size, { caveats = false } = {}) {
  const [users, groups, folders, documents] = [10, 100, 40, 5.2].map((share) => Math.ceil(size / share))

  function* endless(randomInt) {
    // Grants are 60% of all relationships.
    const grant = (...ends) =>
      edge(...ends, caveats && randomInt(9) < 5 ? { name: 'cleared', context: { needed: randomInt(5) } } : undefined)
    for (let group = 0; group < groups; group++) {
      const parent = parentIn(GROUP_TREE, GROUP_FAN_OUT, group)
      if (parent !== undefined) yield grant('group', parent, 'member', 'group', group)
    }
    for (let user = 0; user < users; user++) {
      for (const group of new Set([randomInt(groups), randomInt(groups)]))
        yield grant('group', group, 'member', 'user', user)
    }
    for (let folder = 0; folder < folders; folder++) {
      const parent = parentIn(FOLDER_TREE, FOLDER_FAN_OUT, folder)
      if (parent !== undefined) yield edge('folder', folder, 'parent', 'folder', parent)
      yield grant('folder', folder, 'viewer', 'group', randomInt(groups))
      yield grant('folder', folder, 'viewer', 'user', randomInt(users))
    }
    for (let document = 0; ; document++) {
      yield edge('document', document, 'parent', 'folder', randomInt(folders))
      yield edge('document', document, 'owner', 'user', randomInt(users))
      if (randomInt(100) === 0) yield edge('document', document, 'viewer', 'user', '*')
      else yield grant('document', document, 'viewer', 'user', randomInt(users))
      if (randomInt(2) === 0) yield grant('document', document, 'viewer', 'group', randomInt(groups))
      if (randomInt(10) === 0) yield edge('document', document, 'banned', 'user', randomInt(users))
    }
  }

  const plain = 'user | group#member'
  return workload({
    name: caveats ? 'Sharing, with caveats' : 'Sharing',
    schema: schemaWith(caveats ? `${plain} | user with cleared | group#member with cleared` : plain),
    *relationships(randomInt) {
      const source = endless(randomInt)
      for (let made = 0; made < size; made++) yield source.next().value
    },
    documents,
    users,
    context: caveats ? (randomInt) => ({ level: randomInt(5) }) : undefined,
  })
}
