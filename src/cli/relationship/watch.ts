// `clove relationship watch`: prints changes as they happen, until a signal comes.

import { v1 } from '@authzed/authzed-node'
import { fromUpdate } from '../../api/convert/from-wire.js'
import { toFilter } from '../../api/convert/to-wire.js'
import type { ResponseOf } from '../../client/remote/channel.js'
import { fetchHeadToken } from '../../client/remote/head-token.js'
import { invalidArgumentError } from '../../model/errors.js'
import type { Update } from '../../model/relationship.js'
import { type Invocation, nonEmptyFlag } from '../command/client-command.js'
import { formatReplyJson, withChannel } from '../connection/calls.js'
import { escapeControlCharacters } from '../terminal/escape.js'
import { print } from '../terminal/output.js'
import { parseWatchFilter } from './filter.js'
import type { WATCH_FLAGS } from './flags.js'
import { formatLine } from './line.js'

const OPERATION_LABELS = { create: 'CREATED', touch: 'TOUCHED', delete: 'DELETED' } as const

/** In this output alone, zed puts a space in place of the `#` before the subject's relation. */
function formatUpdate({ operation, relationship }: Update): string {
  const line = formatLine(relationship)
  return `${OPERATION_LABELS[operation]} ${relationship.subjectRelation ? line.replace('#', ' ') : line}`
}

export async function runWatch(invocation: Invocation<typeof WATCH_FLAGS>): Promise<void> {
  const { json, timestamp, filter, object_types: typesFromFlag } = invocation.flags.values
  const [typesOperand = '', givenRevision] = invocation.operands
  const types = [...typesFromFlag, ...typesOperand.split(',').filter(Boolean)]
  const revision = givenRevision ?? nonEmptyFlag(invocation, 'revision')
  if (types.length > 0 && filter.length > 0) throw invalidArgumentError('give object types or --filter, not both')
  const request = {
    optionalObjectTypes: types,
    optionalRelationshipFilters: filter.map((text) => toFilter(parseWatchFilter(text))),
    optionalUpdateKinds: [v1.WatchKind.INCLUDE_SCHEMA_UPDATES],
  }
  const formatReply = (reply: ResponseOf<'Watch'>): string[] => {
    if (json) return reply.updates.length > 0 || reply.schemaUpdated ? [formatReplyJson('Watch', reply)] : []
    const lines = [
      ...reply.updates.map(fromUpdate).map(formatUpdate),
      ...(reply.schemaUpdated ? ['SCHEMA UPDATED'] : []),
    ]
    return timestamp ? lines.map((line) => `${new Date().toISOString()}: ${line}`) : lines
  }
  const stop = new AbortController()
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort())
  await withChannel(invocation, async (channel) => {
    // The start revision is fixed before the banner is printed, so that every change after the banner is shown.
    const token = revision ?? (await fetchHeadToken(channel, { signal: stop.signal }))
    const optionalStartCursor = token === undefined ? undefined : { token }
    const banner = `starting watch stream over types [${types.join(' ')}] and revision ${revision ?? '(now)'}`
    if (!json) await print(escapeControlCharacters(banner))
    for await (const replies of channel.watch({ ...request, optionalStartCursor }, { signal: stop.signal })) {
      const lines = replies.flatMap(formatReply)
      if (lines.length > 0) await print(lines.join('\n'))
    }
  }).catch((error) => {
    if (!stop.signal.aborted) throw error
  })
}
