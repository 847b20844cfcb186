// What must hold before the first write to a target, whether a migration is new or resumed.
import { fileError } from '../model/decode-text.js'
import { CloveError, hasCode, quote } from '../model/errors.js'
import type { Remote } from '../backup/operations/remote-server.js'
import { schemaDifferences } from './schemas.js'
import { Journal, stateFileAt } from './journal.js'

/** Gives a migration whose target has the snapshot's schema, or is further along. */
export async function startOrResume(source: Remote, target: Remote, path: string): Promise<Journal> {
  const file = stateFileAt(path)
  const found = file.read()
  const ends = { from: source.endpoint, to: target.endpoint }
  if (found && (found.from !== ends.from || found.to !== ends.to)) {
    const other = `the migration from ${quote(found.from)} to ${quote(found.to)}`
    throw fileError(path, `this is the state of ${other}; for a new one, pass another --state-file`)
  }
  if (found?.phase === 'copying' || found?.phase === 'following') {
    for (const [server, revision] of [
      [source, found.revision],
      [target, found.targetRevision],
    ] as const) {
      if ((await standingOf(server, revision)) !== 'foreign') continue
      const cause = `${quote(server.endpoint)} no longer serves the datastore that this migration began with`
      throw fileError(path, `${cause}; delete the file to start again, with an empty target`)
    }
    await file.save(found)
    return new Journal(file, found)
  }

  const { schema, revision } = await source.head()
  const existing = await target.headIfAny()
  if (existing) {
    if ((await standingOf(target, revision)) === 'readable')
      throw new CloveError('invalid_argument', 'the source and the target are the same datastore')
    const notEmpty = (what: string): CloveError =>
      new CloveError(
        'already_exists',
        `the target ${quote(target.endpoint)} is not empty: it has ${what}. To resume a migration, pass its --state-file`,
      )
    for await (const _ of target.pages(existing.revision, { pageLimit: 1 })) throw notEmpty('relationships')
    // An interrupted start may have written an earlier schema of the source.
    if (!found && schemaDifferences(schema, existing.schema).length > 0) throw notEmpty('another schema')
  }
  const nothingYet = { exportCursor: '', targetRevision: '', inDoubt: 0, schemaDue: false, copied: 0, changes: 0 }
  const journal = new Journal(file, { ...ends, phase: 'starting', revision, ...nothingYet })
  await (found ? file.save(journal.state) : file.create(journal.state))
  await journal.save({ phase: 'copying', targetRevision: await target.writeSchema(schema) })
  return journal
}

/** A token names its datastore, and a server reads an exact snapshot only at a token of its own. */
async function standingOf(server: Remote, revision: string): Promise<'readable' | 'out of range' | 'foreign'> {
  try {
    for await (const _ of server.pages(revision, { pageLimit: 1 })) break
    return 'readable'
  } catch (error) {
    if (hasCode(error, 'revision_out_of_range')) return 'out of range'
    // Clove says INVALID_ARGUMENT, and SpiceDB says UNKNOWN.
    if (hasCode(error, 'invalid_argument', 'foreign_token', 'internal')) return 'foreign'
    throw error
  }
}
