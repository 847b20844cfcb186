import { v1 } from '@authzed/authzed-node'
import type { Caller } from '../../engine/scheduler.js'
import { hasCode } from '../../model/errors.js'
import type { Channel } from './channel.js'

const CHECKPOINT_WAIT_MS = 2000

/**
 * Returns the token of the server's newest revision, or undefined if the server gives none.
 *
 * A watch that starts from this token misses no later change, and can resume before its first message. SpiceDB on
 * PostgreSQL sends an idle watch its first checkpoint only after up to 5 seconds.
 */
export async function headToken(channel: Channel, caller: Caller): Promise<string | undefined> {
  try {
    return (await fromRead(channel, caller)) || undefined
  } catch (error) {
    if (!hasCode(error, 'permission_denied')) throw error
    return fromFirstCheckpoint(channel, caller)
  }
}

async function fromRead(channel: Channel, caller: Caller): Promise<string | undefined> {
  try {
    return (await channel.unary('ReadSchema', {}, caller)).readAt?.token
  } catch (error) {
    if (!hasCode(error, 'no_schema')) throw error
  }
  // A bulk check of nothing needs no schema, and still names its revision.
  const request = { items: [], consistency: { fullyConsistent: true } }
  return (await channel.unary('CheckBulkPermissions', request, caller)).checkedAt?.token
}

/** For a caller whose role allows only Watch. Clove opens each watch with a checkpoint. */
async function fromFirstCheckpoint(channel: Channel, { signal }: Caller): Promise<string | undefined> {
  try {
    const request = { optionalUpdateKinds: [v1.WatchKind.INCLUDE_CHECKPOINTS] }
    for await (const [first] of channel.stream('Watch', request, { signal, silenceMs: CHECKPOINT_WAIT_MS }))
      return first.updates.length === 0 ? first.changesThrough?.token : undefined
  } catch (error) {
    if (!hasCode(error, 'deadline_exceeded')) throw error
  }
  return undefined
}
