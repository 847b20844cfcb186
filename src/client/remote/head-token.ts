// Finds a server's newest revision, which is where a watch starts when the caller gives no token.

import { v1 } from '@authzed/authzed-node'
import type { Caller } from '../../engine/scheduler.js'
import { hasCode } from '../../model/errors.js'
import type { Channel } from './channel.js'

const CHECKPOINT_WAIT_MS = 2000

/**
 * Returns the ZedToken of the server's newest revision, or undefined if the server does not provide one.
 *
 * A watch that starts from this token misses no later change, and can resume even before its first message. Waiting for
 * the watch's own first checkpoint would be slow: SpiceDB on PostgreSQL takes up to 5 seconds to send one to an idle
 * watch.
 */
export async function fetchHeadToken(channel: Channel, caller: Caller): Promise<string | undefined> {
  try {
    return (await tokenFromRead(channel, caller)) || undefined
  } catch (error) {
    if (!hasCode(error, 'permission_denied')) throw error
    return tokenFromFirstCheckpoint(channel, caller)
  }
}

async function tokenFromRead(channel: Channel, caller: Caller): Promise<string | undefined> {
  try {
    return (await channel.unary('ReadSchema', {}, caller)).readAt?.token
  } catch (error) {
    if (!hasCode(error, 'no_schema')) throw error
  }
  // An empty bulk check needs no schema, and its response still has a token.
  const request = { items: [], consistency: { fullyConsistent: true } }
  return (await channel.unary('CheckBulkPermissions', request, caller)).checkedAt?.token
}

/** The fallback for a caller whose role allows only Watch. Clove starts every watch with a checkpoint. */
async function tokenFromFirstCheckpoint(channel: Channel, { signal }: Caller): Promise<string | undefined> {
  try {
    const request = { optionalUpdateKinds: [v1.WatchKind.INCLUDE_CHECKPOINTS] }
    for await (const [first] of channel.stream('Watch', request, { signal, idleTimeoutMs: CHECKPOINT_WAIT_MS }))
      return first.updates.length === 0 ? first.changesThrough?.token : undefined
  } catch (error) {
    if (!hasCode(error, 'deadline_exceeded')) throw error
  }
  return undefined
}
