// `clove relationship read`: prints the relationships that match a filter, page by page.

import { fromRelationship } from '../../api/convert/from-wire.js'
import { toFilter } from '../../api/convert/to-wire.js'
import type { Invocation } from '../command/client-command.js'
import { consistencyFromFlags, formatReplyJson, printListing, withChannel } from '../connection/calls.js'
import { filterFromArguments } from './filter.js'
import type { READ_RELATIONSHIPS_FLAGS } from './flags.js'
import { formatLine } from './line.js'

export function runRead(invocation: Invocation<typeof READ_RELATIONSHIPS_FLAGS>): Promise<void> {
  const { json, limit, cursor, 'page-limit': pageLimit, 'show-cursor': showCursor } = invocation.flags.values
  const filter = filterFromArguments(invocation)
  const request = {
    relationshipFilter: toFilter({ ...filter, resourceIdPrefix: filter.resourceIdPrefix || undefined }),
    consistency: consistencyFromFlags(invocation),
    optionalLimit: pageLimit,
  }
  return withChannel(invocation, (channel) =>
    printListing({
      call: (optionalCursor) => channel.stream('ReadRelationships', { ...request, optionalCursor }),
      format: (reply) =>
        json ? formatReplyJson('ReadRelationships', reply) : formatLine(fromRelationship(reply.relationship)),
      label: 'relationships read',
      pageLimit,
      limit,
      cursor,
      showCursor: showCursor && !json,
    }),
  )
}
