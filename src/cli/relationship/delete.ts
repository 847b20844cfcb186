import { v1 } from '@authzed/authzed-node'
import { toFilter, toObject } from '../../api/convert/to-wire.js'
import { objectFrom } from '../../client/arguments.js'
import type { ResponseOf } from '../../client/remote/channel.js'
import { CloveError } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { replyJson, withChannel } from '../connection/calls.js'
import { print } from '../terminal/output.js'
import { Progress } from '../terminal/progress-line.js'
import type { JSON_FLAG } from '../flags/read.js'
import type { Invocation } from '../command/client-command.js'
import type { BULK_DELETE_FLAGS } from './commands.js'
import { counted, mayHaveHappened, withNote } from '../../client/bulk/partial-failure.js'
import { patternOf } from './filter.js'

const { PARTIAL } = v1.DeleteRelationshipsResponse_DeletionProgress

function report({ flags, logger }: Invocation<typeof JSON_FLAG>, reply: ResponseOf<'DeleteObject'>): Promise<void> {
  logger.info(`deleted ${counted(Number(reply.relationshipsDeletedCount))}`)
  return print(flags.values.json ? replyJson('DeleteRelationships', reply) : (reply.deletedAt?.token ?? ''))
}

export async function runBulkDelete(invocation: Invocation<typeof BULK_DELETE_FLAGS>): Promise<void> {
  const { force, 'optional-limit': optionalLimit } = invocation.flags.values
  if (invocation.operands[0] === '') throw invalid('the resource is empty: name a type')
  const request = {
    relationshipFilter: toFilter(patternOf(invocation)),
    optionalLimit,
    optionalAllowPartialDeletions: force && optionalLimit > 0,
  }
  const progress = new Progress('relationships deleted')
  const last = await withChannel(invocation, async (channel) => {
    try {
      for (;;) {
        const reply = await channel.unary('DeleteRelationships', request)
        progress.add(Number(reply.relationshipsDeletedCount))
        if (!force || reply.deletionProgress !== PARTIAL) return reply
      }
    } catch (error) {
      if (!(error instanceof CloveError)) throw error
      if (error.code === 'too_many_to_delete')
        throw withNote(error, 'nothing was deleted; pass --force to delete them in several transactions')
      throw withNote(error, `deleted: ${counted(progress.count)}${mayHaveHappened(error) ? ', and perhaps more' : ''}`)
    } finally {
      progress.end()
    }
  })
  await report(invocation, { ...last, relationshipsDeletedCount: String(progress.count) })
}

export async function runDeleteObject(invocation: Invocation<typeof JSON_FLAG>): Promise<void> {
  const object = toObject(objectFrom(invocation.operands[0], 'object'))
  await report(invocation, await withChannel(invocation, (channel) => channel.unary('DeleteObject', { object })))
}
