// The live migration behind `clove migrate`: it moves the data of one running SpiceDB or Clove to another, while
// applications go on writing to the source. It uses only SpiceDB's standard API, and it only reads from the source.
// This header is the one full account of why that is safe.
//
// The steps, in order:
//
// 1. Start (start.ts). The target must be empty, and must not be the source itself. The source's head revision becomes
//    the snapshot, the state file is created, and the snapshot's schema is written to the target.
// 2. Copy (`copySnapshot`). The relationships are exported at exactly the snapshot's revision, and imported page by
//    page. Until this ends, nobody may query the target, because it may hold a grant without the relationship that
//    excludes it (`viewer` without `banned`).
// 3. Replay (follow.ts, replayer.ts). A watch starts at the snapshot's revision, so every change is in the snapshot or
//    in the watch. Changes are applied in the source's order, and a schema change in its place among them. A change
//    that the source sends twice is skipped (seen-changes.ts), because a late repeat could undo a revocation.
// 4. Catch up (follow.ts, head-tracker.ts). Once the caller asks to finish, the source's head is read, and the replay
//    goes on until a token proves that it has reached that head. The target then has every write that the source had
//    acknowledged when the head was read. If no proof comes, a source that stays quiet is taken to have nothing left.
// 5. Verify (expected-snapshot.ts, verify.ts). The schema and all relationships of the source, at the revision that was
//    reached, are compared with those of the target. Both sides are read as snapshots, so applications may already
//    write to the target. A catch-up without proof is verified even if verification is turned off.
//
// Why a crash loses nothing: the journal (journal.ts), which is saved in the state file, never claims more than the
// target has. Progress is saved after the write that it describes, and the next run exports or watches from the saved
// position. So a crash can only make that run repeat work, and each repeat is harmless:
//
// - A page of the copy is imported again with `touch`.
// - Before each replayed write, the journal records how many updates the write covers. The next run collects at least
//   that many again before it writes, and sends only the last update of each relationship. Replaying only some of them
//   could bring back a grant that the rest had revoked.
// - Before a schema is written, the journal records that it is due, and the next run writes it first.
//
// A run resumes only if both endpoints are those in the state file, and each server still recognises a token from it.
// Three things are left to the operator: writes to the source must stop before step 4, nothing else may write to the
// target until that step ends, and the saved revision must stay inside the source's garbage collection window.

import { type ProgressOptions, withSilentProgress } from '../backup/operations/progress.js'
import type { RemoteServer } from '../backup/operations/remote-server.js'
import { loadRelationships } from '../backup/operations/restore.js'
import { CloveError, hasCode, quote } from '../model/errors.js'
import { expectedSnapshot } from './expected-snapshot.js'
import { type FollowOptions, followSource, QUIET_AT_END_MS } from './follow.js'
import type { Journal } from './journal.js'
import { Replayer } from './replayer.js'
import { startOrResume } from './start.js'
import { type VerifyResult, verifySnapshots } from './verify.js'

export interface MigrateOptions extends FollowOptions, ProgressOptions {
  readonly source: RemoteServer
  readonly target: RemoteServer
  readonly statePath: string
  readonly verify: boolean
  readonly pageLimit: number
  readonly logger: { info(fields: object, message: string): void }
  /** Called once the snapshot is on the target, before the replay begins. */
  readonly onCopied?: () => void
  readonly onCaughtUp?: () => void
}

/** Runs a migration, or resumes the one in `statePath`. Returns undefined if verification was skipped. */
export async function migrate(options: MigrateOptions): Promise<VerifyResult | undefined> {
  const { source, target, statePath, logger } = options
  const journal = await startOrResume(source, target, statePath)
  try {
    if (journal.state.phase === 'copying') await copySnapshot(options, journal)
    options.onCopied?.()
    logger.info({ copied: journal.state.copied }, 'following the source')
    return await followAndVerify(options, journal)
  } catch (error) {
    if (!(error instanceof CloveError)) throw error
    const advice = hasCode(error, 'revision_out_of_range')
      ? `a revision that it needs is past the garbage collection window. If that is the source's, delete ${quote(statePath)} and start again with an empty target`
      : 'run the same command again to resume'
    throw new CloveError(error.code, `${error.message}\nthe migration is unfinished: ${advice}`)
  } finally {
    await journal.file.release()
  }
}

function copySnapshot(options: MigrateOptions, journal: Journal): Promise<void> {
  const { source, target, pageLimit, logger, withProgress = withSilentProgress } = options
  const { revision, exportCursor: cursor, copied } = journal.state
  logger.info({ revision, copied }, 'copying a snapshot')
  return withProgress('relationships copied', async (progress) => {
    for await (const page of source.exportPages(revision, { cursor, pageLimit })) {
      // The page that was in flight at an interruption may be there already.
      await loadRelationships(target, page.relationships, { onConflict: 'touch', retry: true })
      progress.add(page.relationships.length)
      await journal.save({ exportCursor: page.cursor, copied: copied + progress.count })
    }
    await journal.save({ phase: 'following', exportCursor: '' })
  })
}

async function followAndVerify(options: MigrateOptions, journal: Journal): Promise<VerifyResult | undefined> {
  const { source, target, pageLimit, logger, withProgress } = options
  const replayer = new Replayer(source, target, journal)
  for (let changesBefore = -1; ; changesBefore = journal.state.changes) {
    const { revision, isProven } = await followSource(source, replayer, journal, options)
    const { copied, changes } = journal.state
    // The target's head is read before the catch-up is announced. Applications may then start writing to the target,
    // and verification will not see those writes.
    const targetHead = await target.head()
    options.onCaughtUp?.()
    logger.info({ revision, changes }, isProven ? 'caught up' : 'the source has gone quiet')
    if (!options.verify && isProven) return undefined
    const result = await verifySnapshots(
      await expectedSnapshot(source, revision, replayer.seen, options.quietMs ?? QUIET_AT_END_MS),
      { server: target, ...targetHead },
      { scratchFolder: `${options.statePath}.verifying`, maxRelationships: copied + changes, pageLimit, withProgress },
    )
    // A quiet source may only have been slow. So without proof, differences count only after another round of following
    // has brought no change.
    if (result.differences === 0 || isProven || changes === changesBefore) return result
  }
}
