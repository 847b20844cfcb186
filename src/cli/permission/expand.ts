// `clove permission expand`: prints the tree of relations and subjects behind a permission.

import { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import { fromSubject, requireField } from '../../api/convert/from-wire.js'
import { toObject } from '../../api/convert/to-wire.js'
import { parseObjectRef } from '../../client/arguments.js'
import type { Invocation } from '../command/client-command.js'
import { consistencyFromFlags, formatReplyJson, withChannel } from '../connection/calls.js'
import type { READ_FLAGS } from '../flags/read.js'
import { print } from '../terminal/output.js'
import { formatTree, type Tree } from '../terminal/tree.js'

function subjectTree(reference: Decoded<v1.SubjectReference>): Tree {
  const { type, id, relation } = fromSubject(reference)
  return { label: `${type}:${id}${relation && `->${relation}`}` }
}

function toTree({
  expandedObject: object,
  expandedRelation,
  intermediate,
  leaf,
}: Decoded<v1.PermissionRelationshipTree>): Tree {
  const label = `${object?.objectType}:${object?.objectId}->${expandedRelation}`
  if (!intermediate) return { label, children: leaf?.subjects.map(subjectTree) }
  const operation = (v1.AlgebraicSubjectSet_Operation[intermediate.operation] ?? 'unknown').toLowerCase()
  return { label, children: [{ label: operation, children: intermediate.children.map(toTree) }] }
}

export async function runExpand(invocation: Invocation<typeof READ_FLAGS>): Promise<void> {
  const [permission, resource] = invocation.operands
  const request = {
    resource: toObject(parseObjectRef(resource)),
    permission,
    consistency: consistencyFromFlags(invocation),
  }
  const reply = await withChannel(invocation, (channel) => channel.unary('ExpandPermissionTree', request))
  if (invocation.flags.values.json) await print(formatReplyJson('ExpandPermissionTree', reply))
  else await print(formatTree(toTree(requireField(reply.treeRoot, "the server's tree"))))
}
