import { CloveError, hasCode, quote } from '../model/errors.js'
import type { Logger } from '../server/logger.js'
import { withProgress } from '../cli/backup/input.js'
import type { Remote } from '../backup/operations/remote-server.js'
import { load } from '../cli/backup/restore.js'
import { expectedAt } from './expected-snapshot.js'
import { type Following, follow, QUIET_AT_END_MS } from './follow.js'
import { Replay } from './replayer.js'
import { startOrResume } from './start.js'
import type { Journal } from './journal.js'
import { type Verdict, verify } from './verify.js'

export interface Migration extends Following {
  readonly source: Remote
  readonly target: Remote
  readonly statePath: string
  readonly verify: boolean
  readonly pageLimit: number
  readonly logger: Pick<Logger, 'info'>
  /** Called once the snapshot is on the target. */
  readonly onCopied?: () => void
  readonly onCaughtUp?: () => void
}

/** Copies, follows, catches up and verifies, or goes on with that. Without verification there is no verdict. */
export async function migrate(migration: Migration): Promise<Verdict | undefined> {
  const { source, target, statePath, logger } = migration
  const journal = await startOrResume(source, target, statePath)
  try {
    if (journal.state.phase === 'copying') await copySnapshot(migration, journal)
    migration.onCopied?.()
    logger.info({ copied: journal.state.copied }, 'following the source')
    return await settle(migration, journal)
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

function copySnapshot({ source, target, pageLimit, logger }: Migration, journal: Journal): Promise<void> {
  const { revision, exportCursor: cursor, copied } = journal.state
  logger.info({ revision, copied }, 'copying a snapshot')
  return withProgress('relationships copied', async (progress) => {
    for await (const page of source.pages(revision, { cursor, pageLimit })) {
      // The page that was in flight at an interruption may be there already.
      await load(target, page.relationships, { onConflict: 'touch', retry: true })
      progress.add(page.relationships.length)
      await journal.save({ exportCursor: page.cursor, copied: copied + progress.count })
    }
    await journal.save({ phase: 'following', exportCursor: '' })
  })
}

async function settle(migration: Migration, journal: Journal): Promise<Verdict | undefined> {
  const { source, target, pageLimit, logger } = migration
  const replay = new Replay(source, target, journal)
  for (let changesBefore = -1; ; changesBefore = journal.state.changes) {
    const { revision, proven } = await follow(source, replay, journal, migration)
    const { copied, changes } = journal.state
    // Taken first, so that applications may start writing to the target while it is verified.
    const targetHead = await target.head()
    migration.onCaughtUp?.()
    logger.info({ revision, changes }, proven ? 'caught up' : 'the source has gone quiet')
    if (!migration.verify && proven) return undefined
    const verdict = await verify(
      await expectedAt(source, revision, replay.seen, migration.quietMs ?? QUIET_AT_END_MS),
      { server: target, ...targetHead },
      { scratchFolder: `${migration.statePath}.verifying`, expected: copied + changes, pageLimit },
    )
    // A quiet source may only have been slow, so its differences count once another round has brought nothing.
    if (verdict.differences === 0 || proven || changes === changesBefore) return verdict
  }
}
