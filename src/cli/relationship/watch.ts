import { v1 } from '@authzed/authzed-node'
import { fromUpdate } from '../../api/convert/from-wire.js'
import { toFilter } from '../../api/convert/to-wire.js'
import type { ResponseOf } from '../../client/remote/channel.js'
import { headToken } from '../../client/remote/head-token.js'
import { invalid } from '../../model/options.js'
import type { Update } from '../../model/relationship.js'
import { replyJson, withChannel } from '../connection/calls.js'
import { print } from '../terminal/output.js'
import { printable } from '../terminal/escape.js'
import { type Invocation, textFlag } from '../command/client-command.js'
import type { WATCH_FLAGS } from './commands.js'
import { formatLine } from './line.js'
import { watchFilter } from './filter.js'

const PAST = { create: 'CREATED', touch: 'TOUCHED', delete: 'DELETED' } as const

/** Here, and only here, zed puts a space before the subject's relation. */
function formatUpdate({ operation, relationship }: Update): string {
  const line = formatLine(relationship)
  return `${PAST[operation]} ${relationship.subjectRelation ? line.replace('#', ' ') : line}`
}

export async function runWatch(invocation: Invocation<typeof WATCH_FLAGS>): Promise<void> {
  const { json, timestamp, filter, object_types: flaggedTypes } = invocation.flags.values
  const [listedTypes = '', givenRevision] = invocation.operands
  const types = [...flaggedTypes, ...listedTypes.split(',').filter(Boolean)]
  const revision = givenRevision ?? textFlag(invocation, 'revision')
  if (types.length > 0 && filter.length > 0) throw invalid('give object types or --filter, not both')
  const request = {
    optionalObjectTypes: types,
    optionalRelationshipFilters: filter.map((text) => toFilter(watchFilter(text))),
    optionalUpdateKinds: [v1.WatchKind.INCLUDE_SCHEMA_UPDATES],
  }
  const linesOf = (reply: ResponseOf<'Watch'>): string[] => {
    if (json) return reply.updates.length > 0 || reply.schemaUpdated ? [replyJson('Watch', reply)] : []
    const lines = [
      ...reply.updates.map(fromUpdate).map(formatUpdate),
      ...(reply.schemaUpdated ? ['SCHEMA UPDATED'] : []),
    ]
    return timestamp ? lines.map((line) => `${new Date().toISOString()}: ${line}`) : lines
  }
  const stop = new AbortController()
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort())
  await withChannel(invocation, async (channel) => {
    // The start is fixed before the banner, so that every change after the banner is shown.
    const token = revision ?? (await headToken(channel, { signal: stop.signal }))
    const optionalStartCursor = token === undefined ? undefined : { token }
    const banner = `starting watch stream over types [${types.join(' ')}] and revision ${revision ?? '(now)'}`
    if (!json) await print(printable(banner))
    for await (const replies of channel.watch({ ...request, optionalStartCursor }, { signal: stop.signal })) {
      const lines = replies.flatMap(linesOf)
      if (lines.length > 0) await print(lines.join('\n'))
    }
  }).catch((error) => {
    if (!stop.signal.aborted) throw error
  })
}
