// Works out what the target of a migration is compared with, in step 5 (see migrate.ts).

import type { RemoteServer } from '../backup/operations/remote-server.js'
import type { Update } from '../model/relationship.js'
import { readSchemaAt } from './schemas.js'
import { changeDigest, type SeenChanges } from './seen-changes.js'
import type { Snapshot } from './verify.js'
import { watchChanges } from './watch-changes.js'

/**
 * Returns what the target should hold once it has followed the source to `revision`.
 *
 * That is the source's snapshot at `revision`, plus any change that the replay has applied but the snapshot lacks.
 * There can be such a change when transactions overlap on SpiceDB (see `SeenChanges`). A watch from `revision` sends it
 * before its first checkpoint. `quietMs` limits the wait for a source that sends no checkpoint.
 */
export async function expectedSnapshot(
  source: RemoteServer,
  revision: string,
  seen: SeenChanges,
  quietMs: number,
): Promise<Snapshot> {
  const head = await source.head()
  if (head.revision === revision) return { server: source, ...head }
  const laterUpdates: Update[] = []
  let schemaRevision = revision
  const watching = new AbortController()
  const timer = setTimeout(() => watching.abort(), quietMs)
  try {
    for await (const events of watchChanges(source, revision, watching.signal)) {
      for (const event of events) {
        if (event.kind === 'checkpoint' || !seen.has(changeDigest(event))) continue
        if (event.kind === 'updates') for (const update of event.updates) laterUpdates.push(update)
        else schemaRevision = event.token
      }
      if (events.some(({ kind }) => kind === 'checkpoint')) break
    }
  } catch (error) {
    if (!watching.signal.aborted) throw error
  } finally {
    clearTimeout(timer)
  }
  return { server: source, revision, laterUpdates, schema: await readSchemaAt(source, schemaRevision) }
}
