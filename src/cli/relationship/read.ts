import { fromRelationship } from '../../api/convert/from-wire.js'
import { toFilter } from '../../api/convert/to-wire.js'
import { consistencyOf, printListing, replyJson, withChannel } from '../connection/calls.js'
import type { Invocation } from '../command/client-command.js'
import type { READ_RELATIONSHIPS_FLAGS } from './commands.js'
import { formatLine } from './line.js'
import { patternOf } from './filter.js'

export function runRead(invocation: Invocation<typeof READ_RELATIONSHIPS_FLAGS>): Promise<void> {
  const { json, limit, cursor, 'page-limit': pageLimit, 'show-cursor': showCursor } = invocation.flags.values
  const pattern = patternOf(invocation)
  const request = {
    relationshipFilter: toFilter({ ...pattern, resourceIdPrefix: pattern.resourceIdPrefix || undefined }),
    consistency: consistencyOf(invocation),
    optionalLimit: pageLimit,
  }
  return withChannel(invocation, (channel) =>
    printListing({
      call: (optionalCursor) => channel.stream('ReadRelationships', { ...request, optionalCursor }),
      show: (reply) =>
        json ? replyJson('ReadRelationships', reply) : formatLine(fromRelationship(reply.relationship)),
      label: 'relationships read',
      pageLimit,
      limit,
      cursor,
      showCursor: showCursor && !json,
    }),
  )
}
