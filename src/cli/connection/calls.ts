// What the commands that call a server over gRPC have in common: the channel, the consistency flags, `--json` output,
// and printing a listing.

import type { v1 } from '@authzed/authzed-node'
import type { Encodable } from '../../api/codec.js'
import { toConsistency } from '../../api/convert/to-wire.js'
import { ErrorInfo } from '../../api/status.js'
import { type PagedReply, type PageOptions, readPages } from '../../client/bulk/read-pages.js'
import { Channel, methodByName, type ResponseOf, type RpcName } from '../../client/remote/channel.js'
import { type Consistency, FULLY_CONSISTENT, MINIMIZE_LATENCY } from '../../engine/read/consistency.js'
import { CloveError } from '../../model/errors.js'
import { type Invocation, nonEmptyFlag } from '../command/client-command.js'
import type { READ_FLAGS } from '../flags/read.js'
import { escapeControlCharacters } from '../terminal/escape.js'
import { print } from '../terminal/output.js'
import { withProgress } from '../terminal/progress-line.js'
import { resolveConnection } from './resolve.js'

export async function withChannel<T>(invocation: Invocation, use: (channel: Channel) => Promise<T>): Promise<T> {
  const channel = new Channel(await resolveConnection(invocation))
  try {
    return await use(channel)
  } finally {
    channel.close()
  }
}

export function consistencyFromFlags(invocation: Invocation<typeof READ_FLAGS>): Encodable<v1.Consistency> {
  const { values } = invocation.flags
  const exactly = nonEmptyFlag(invocation, 'consistency-at-exactly')
  const chosen: Consistency[] = []
  if (values['consistency-full']) chosen.push(FULLY_CONSISTENT)
  if (values['consistency-min-latency']) chosen.push(MINIMIZE_LATENCY)
  for (const name of ['consistency-at-least', 'revision'] as const) {
    const token = nonEmptyFlag(invocation, name)
    if (token) chosen.push({ mode: 'at_least_as_fresh', token })
  }
  if (exactly) chosen.push({ mode: 'at_exact_snapshot', token: exactly })
  if (chosen.length > 1)
    throw new CloveError('invalid_argument', 'give only one of the --consistency-* flags and --revision')
  return toConsistency(chosen[0] ?? MINIMIZE_LATENCY)
}

/** This allows about 900 steps of a trace. The stack may overflow at a smaller depth, which varies from run to run. */
const MAX_JSON_NESTING = 2700
/** In indented JSON, this is how a line begins if it is nested more deeply than that. */
const TOO_DEEP_LINE = `\n${'  '.repeat(MAX_JSON_NESTING + 1)}`

/** Formats a reply for `--json`: indented proto3 JSON, without the fields that have their default value. */
export function formatReplyJson<Name extends RpcName>(name: Name, reply: ResponseOf<Name>): string {
  const { info, response } = methodByName(name)
  try {
    const message = info.O.fromBinary(response.encode(reply as object))
    const json = info.O.toJsonString(message, { prettySpaces: 2, typeRegistry: [ErrorInfo] })
    if (!json.includes(TOO_DEEP_LINE)) return json.replace(/[^\n]+/g, escapeControlCharacters)
  } catch (error) {
    // The official client's JSON writer recurses and builds one string, so a deep or large reply throws a RangeError.
    if (!(error instanceof RangeError)) throw error
  }
  throw new CloveError('resource_exhausted', 'the reply is too deep or too large to show as JSON; leave out --json')
}

export interface Listing<Reply> extends PageOptions<Reply> {
  format(reply: Reply): string
  /** What the progress line counts, as in `resources found`. */
  readonly label: string
  readonly showCursor?: boolean
}

/** Prints results as they arrive, from as many pages as it takes. */
export async function printListing<Reply extends PagedReply>(listing: Listing<Reply>): Promise<void> {
  const { cursor, isCutShort } = await withProgress(listing.label, (progress) =>
    readPages(listing, async (replies) => {
      await progress.print(replies.map(listing.format).join('\n'))
      progress.add(replies.length)
    }),
  )
  if (isCutShort) throw new CloveError('unimplemented', 'the server cannot page; pass --page-limit 0')
  if (listing.showCursor && cursor) await print(`Last cursor: ${escapeControlCharacters(cursor.token)}`)
}
