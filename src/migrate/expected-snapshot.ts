import type { Update } from '../model/relationship.js'
import type { Remote } from '../backup/operations/remote-server.js'
import { changesAfter } from './head-tracker.js'
import { schemaAt } from './schemas.js'
import { digestOf, type SeenChanges } from './seen-changes.js'
import type { Side } from './verify.js'

/**
 * What the target should hold once it has followed the source to `revision`. That is the source's snapshot, and on top
 * of it the changes that were applied although the token leaves them out (see `SeenChanges`). A watch from the token
 * sends those before its first checkpoint. `quietMs` bounds the wait for a source that sends no checkpoint.
 */
export async function expectedAt(source: Remote, revision: string, seen: SeenChanges, quietMs: number): Promise<Side> {
  const head = await source.head()
  if (head.revision === revision) return { server: source, ...head }
  const laterUpdates: Update[] = []
  let schemaRevision = revision
  const watching = new AbortController()
  const timer = setTimeout(() => watching.abort(), quietMs)
  try {
    for await (const events of changesAfter(source, revision, watching.signal)) {
      for (const event of events) {
        if (event.kind === 'checkpoint' || !seen.has(digestOf(event))) continue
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
  return { server: source, revision, laterUpdates, schema: await schemaAt(source, schemaRevision) }
}
