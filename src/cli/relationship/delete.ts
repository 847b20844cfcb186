// `clove relationship bulk-delete` and `delete-object`. The loop of `bulk-delete` is in
// src/client/bulk/delete-matching.ts, and plain `delete` is in write.ts.

import { toFilter, toObject } from '../../api/convert/to-wire.js'
import { parseObjectRef } from '../../client/arguments.js'
import { deleteMatching } from '../../client/bulk/delete-matching.js'
import { formatRelationshipCount, withNote } from '../../client/bulk/partial-failure.js'
import type { ResponseOf } from '../../client/remote/channel.js'
import { hasCode, invalidArgumentError } from '../../model/errors.js'
import type { Invocation } from '../command/client-command.js'
import { formatReplyJson, withChannel } from '../connection/calls.js'
import type { JSON_FLAG } from '../flags/read.js'
import { print } from '../terminal/output.js'
import { withProgress } from '../terminal/progress-line.js'
import { filterFromArguments } from './filter.js'
import type { BULK_DELETE_FLAGS } from './flags.js'

function printDeletion(
  { flags, logger }: Invocation<typeof JSON_FLAG>,
  reply: ResponseOf<'DeleteObject'>,
): Promise<void> {
  logger.info(`deleted ${formatRelationshipCount(Number(reply.relationshipsDeletedCount))}`)
  return print(flags.values.json ? formatReplyJson('DeleteRelationships', reply) : (reply.deletedAt?.token ?? ''))
}

export async function runBulkDelete(invocation: Invocation<typeof BULK_DELETE_FLAGS>): Promise<void> {
  const { force, 'optional-limit': limit } = invocation.flags.values
  if (invocation.operands[0] === '') throw invalidArgumentError('the resource is empty: name a type')
  const options = { filter: toFilter(filterFromArguments(invocation)), limit, allowSeveralTransactions: force }
  const reply = await withProgress('relationships deleted', (progress) =>
    withChannel(invocation, (channel) =>
      deleteMatching(channel, { ...options, onDeleted: (count) => progress.add(count) }),
    ),
  ).catch((error) => {
    if (!hasCode(error, 'too_many_to_delete')) throw error
    throw withNote(error, 'nothing was deleted; pass --force to delete them in several transactions')
  })
  await printDeletion(invocation, reply)
}

export async function runDeleteObject(invocation: Invocation<typeof JSON_FLAG>): Promise<void> {
  const object = toObject(parseObjectRef(invocation.operands[0], 'object'))
  await printDeletion(invocation, await withChannel(invocation, (channel) => channel.unary('DeleteObject', { object })))
}
