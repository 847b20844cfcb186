// What the commands that call a server share.

import type { v1 } from '@authzed/authzed-node'
import type { Encodable } from '../../api/codec.js'
import { ErrorInfo } from '../../api/status.js'
import { toConsistency } from '../../api/convert/to-wire.js'
import { Channel, methodNamed, type ResponseOf, type RpcName } from '../../client/remote/channel.js'
import { isTransient } from '../../client/remote/retry.js'
import { type Consistency, FULLY_CONSISTENT, MINIMIZE_LATENCY } from '../../engine/consistency.js'
import { CloveError } from '../../model/errors.js'
import { connectionOf } from './resolve.js'
import { print } from '../terminal/output.js'
import { printable } from '../terminal/escape.js'
import { Progress } from '../terminal/progress-line.js'
import type { READ_FLAGS } from '../flags/read.js'
import { type Invocation, textFlag } from '../command/client-command.js'

export async function withChannel<T>(invocation: Invocation, use: (channel: Channel) => Promise<T>): Promise<T> {
  const channel = new Channel(await connectionOf(invocation))
  try {
    return await use(channel)
  } finally {
    channel.close()
  }
}

export function consistencyOf(invocation: Invocation<typeof READ_FLAGS>): Encodable<v1.Consistency> {
  const { values } = invocation.flags
  const exactly = textFlag(invocation, 'consistency-at-exactly')
  const chosen: Consistency[] = []
  if (values['consistency-full']) chosen.push(FULLY_CONSISTENT)
  if (values['consistency-min-latency']) chosen.push(MINIMIZE_LATENCY)
  for (const name of ['consistency-at-least', 'revision'] as const) {
    const token = textFlag(invocation, name)
    if (token) chosen.push({ mode: 'at_least_as_fresh', token })
  }
  if (exactly) chosen.push({ mode: 'at_exact_snapshot', token: exactly })
  if (chosen.length > 1)
    throw new CloveError('invalid_argument', 'give only one of the --consistency-* flags and --revision')
  return toConsistency(chosen[0] ?? MINIMIZE_LATENCY)
}

/** About 900 steps of a trace. The stack may run out earlier, but how much earlier varies from run to run. */
const MAX_JSON_NESTING = 2700
/** In indented JSON, this is how a line begins if it is nested more deeply than that. */
const TOO_DEEP_LINE = `\n${'  '.repeat(MAX_JSON_NESTING + 1)}`

/** A reply as `--json` shows it: proto3 JSON, indented, without the fields that have their default. */
export function replyJson<Name extends RpcName>(name: Name, reply: ResponseOf<Name>): string {
  const { info, response } = methodNamed(name)
  try {
    const message = info.O.fromBinary(response.encode(reply as object))
    const json = info.O.toJsonString(message, { prettySpaces: 2, typeRegistry: [ErrorInfo] })
    if (!json.includes(TOO_DEEP_LINE)) return json.replace(/[^\n]+/g, printable)
  } catch (error) {
    // The official client's writer recurses, and builds one string.
    if (!(error instanceof RangeError)) throw error
  }
  throw new CloveError('resource_exhausted', 'the reply is too deep or too large to show as JSON; leave out --json')
}

export interface Listing<Reply> {
  /** Makes one call, for a page or for everything. */
  call(cursor: { token: string } | undefined): AsyncIterable<readonly Reply[]>
  show(reply: Reply): string
  /** What the count of progress counts. */
  readonly label: string
  /** The limit that each call states. A cursor holds only under the same one. */
  readonly pageLimit?: number
  /** How many to show in all. */
  readonly limit?: number
  readonly cursor?: string
  readonly showCursor?: boolean
}

/** Prints results as they come, page after page until a short one. */
export async function printListing<Reply extends { readonly afterResultCursor?: { token: string } | null }>(
  listing: Listing<Reply>,
): Promise<void> {
  const progress = new Progress(listing.label)
  const limit = listing.limit || Number.POSITIVE_INFINITY
  let cursor = listing.cursor ? { token: listing.cursor } : undefined
  try {
    for (let more = true; more && progress.count < limit; ) {
      const before = progress.count
      try {
        for await (const batch of listing.call(cursor)) {
          const shown = batch.slice(0, limit - progress.count)
          cursor = shown.at(-1)?.afterResultCursor ?? undefined
          await progress.print(shown.map(listing.show).join('\n'))
          progress.add(shown.length)
          if (progress.count === limit) break
        }
        more = progress.count - before >= (listing.pageLimit || Number.POSITIVE_INFINITY)
        if (more && !cursor) throw new CloveError('unimplemented', 'the server cannot page; pass --page-limit 0')
      } catch (error) {
        // The channel does not resume a page that was cut, but the next one can start there.
        if (!listing.pageLimit || !cursor || progress.count === before || !isTransient(error)) throw error
      }
    }
  } finally {
    progress.end()
  }
  if (listing.showCursor && cursor) await print(`Last cursor: ${printable(cursor.token)}`)
}
