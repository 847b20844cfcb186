import { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import { fromSubject, required } from '../../api/convert/from-wire.js'
import { toObject } from '../../api/convert/to-wire.js'
import { objectFrom } from '../../client/arguments.js'
import { consistencyOf, replyJson, withChannel } from '../connection/calls.js'
import { print } from '../terminal/output.js'
import type { READ_FLAGS } from '../flags/read.js'
import type { Invocation } from '../command/client-command.js'
import { formatTree, type Tree } from '../terminal/tree.js'

function subjectTree(reference: Decoded<v1.SubjectReference>): Tree {
  const { type, id, relation } = fromSubject(reference)
  return { label: `${type}:${id}${relation && `->${relation}`}` }
}

function treeOf({
  expandedObject: object,
  expandedRelation,
  intermediate,
  leaf,
}: Decoded<v1.PermissionRelationshipTree>): Tree {
  const label = `${object?.objectType}:${object?.objectId}->${expandedRelation}`
  if (!intermediate) return { label, children: leaf?.subjects.map(subjectTree) }
  const operation = (v1.AlgebraicSubjectSet_Operation[intermediate.operation] ?? 'unknown').toLowerCase()
  return { label, children: [{ label: operation, children: intermediate.children.map(treeOf) }] }
}

export async function runExpand(invocation: Invocation<typeof READ_FLAGS>): Promise<void> {
  const [permission, resource] = invocation.operands
  const request = { resource: toObject(objectFrom(resource)), permission, consistency: consistencyOf(invocation) }
  const reply = await withChannel(invocation, (channel) => channel.unary('ExpandPermissionTree', request))
  if (invocation.flags.values.json) await print(replyJson('ExpandPermissionTree', reply))
  else await print(formatTree(treeOf(required(reply.treeRoot, "the server's tree"))))
}
