// Watches the source of a migration.

import { v1 } from '@authzed/authzed-node'
import type { RemoteServer } from '../backup/operations/remote-server.js'
import { toWatchEvents } from '../client/remote/from-responses.js'
import type { WatchEvent } from '../engine/watch/watch-events.js'

/** Streams the changes after a token, schema changes included. */
export async function* watchChanges(
  { channel }: RemoteServer,
  token: string,
  signal: AbortSignal,
): AsyncGenerator<WatchEvent[], undefined> {
  const request = { optionalStartCursor: { token }, optionalUpdateKinds: [v1.WatchKind.INCLUDE_SCHEMA_UPDATES] }
  for await (const messages of channel.watch(request, { signal })) yield messages.flatMap(toWatchEvents)
}
