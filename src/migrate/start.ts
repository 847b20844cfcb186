// Step 1 of a migration (see migrate.ts): the checks that must pass before the first write to the target, whether the
// migration is new or resumed.

import type { RemoteServer } from '../backup/operations/remote-server.js'
import { fileError } from '../model/decode-text.js'
import { CloveError, hasCode, quote } from '../model/errors.js'
import { Journal, migrationStateFile } from './journal.js'
import { schemaDifferences } from './schemas.js'

/** Returns the journal of a migration whose target has the snapshot's schema, or is further along. */
export async function startOrResume(source: RemoteServer, target: RemoteServer, path: string): Promise<Journal> {
  const file = migrationStateFile(path)
  const saved = file.read()
  const endpoints = { from: source.endpoint, to: target.endpoint }
  if (saved && (saved.from !== endpoints.from || saved.to !== endpoints.to)) {
    const other = `the migration from ${quote(saved.from)} to ${quote(saved.to)}`
    throw fileError(path, `this is the state of ${other}; for a new one, pass another --state-file`)
  }
  if (saved?.phase === 'copying' || saved?.phase === 'following') {
    for (const [server, revision] of [
      [source, saved.revision],
      [target, saved.targetRevision],
    ] as const) {
      if ((await probeRevision(server, revision)) !== 'foreign') continue
      const cause = `${quote(server.endpoint)} no longer serves the datastore that this migration began with`
      throw fileError(path, `${cause}; delete the file to start again, with an empty target`)
    }
    await file.save(saved)
    return new Journal(file, saved)
  }

  const { schema, revision } = await source.head()
  const existing = await target.headIfAny()
  if (existing) {
    if ((await probeRevision(target, revision)) === 'readable')
      throw new CloveError('invalid_argument', 'the source and the target are the same datastore')
    const notEmptyError = (what: string): CloveError =>
      new CloveError(
        'already_exists',
        `the target ${quote(target.endpoint)} is not empty: it has ${what}. To resume a migration, pass its --state-file`,
      )
    for await (const _ of target.exportPages(existing.revision, { pageLimit: 1 })) throw notEmptyError('relationships')
    // If there is a state file, an interrupted start may have written an earlier schema of the source, and that is
    // allowed.
    if (!saved && schemaDifferences(schema, existing.schema).length > 0) throw notEmptyError('another schema')
  }
  const initialProgress = { exportCursor: '', targetRevision: '', inDoubt: 0, schemaDue: false, copied: 0, changes: 0 }
  const journal = new Journal(file, { ...endpoints, phase: 'starting', revision, ...initialProgress })
  await (saved ? file.save(journal.state) : file.create(journal.state))
  await journal.save({ phase: 'copying', targetRevision: await target.writeSchema(schema) })
  return journal
}

/**
 * Finds out whether a token belongs to a server's datastore. A token names its datastore, and a server reads an exact
 * snapshot only at one of its own.
 */
async function probeRevision(server: RemoteServer, revision: string): Promise<'readable' | 'out of range' | 'foreign'> {
  try {
    for await (const _ of server.exportPages(revision, { pageLimit: 1 })) break
    return 'readable'
  } catch (error) {
    if (hasCode(error, 'revision_out_of_range')) return 'out of range'
    // For a foreign token, Clove answers INVALID_ARGUMENT and SpiceDB answers UNKNOWN.
    if (hasCode(error, 'invalid_argument', 'foreign_token', 'internal')) return 'foreign'
    throw error
  }
}
