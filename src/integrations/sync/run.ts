// One run of a sync from start to end, and the loop that repeats it. A run reads the whole SQL source, compares it with
// the stored relationships, extends the schema if need be, and writes the difference. `clove sync` calls this module.
// reconcile.ts says when a run may delete a relationship.
//
// A row comes from a `Source` (sources/source.ts) through read/paging.ts to read/read-source.ts, which pairs it with
// its resource. read/row-mapper.ts turns that pair into relationships, which relationship-diff.ts holds until
// reconcile.ts writes those that are missing.

import { setTimeout as sleep } from 'node:timers/promises'
import type { Clove } from '../../client/index.js'
import { MAX_TIMER_MS } from '../../model/duration.js'
import { CloveError } from '../../model/errors.js'
import { updateSchema } from '../schema/stored-schema.js'
import { clampPageSize } from './file/query.js'
import type { SyncFile } from './file/sync-file.js'
import { ImpliedSchema } from './implied-schema.js'
import { MAX_PAGE_BYTES } from './read/paging.js'
import { readSource } from './read/read-source.js'
import { applyDiff, compareWithStored, type DiffSummary, isLargeDelete } from './reconcile.js'
import { RelationshipDiff } from './relationship-diff.js'
import { openSources } from './sources/open.js'

export interface ReadOptions {
  readonly file: SyncFile
  /** Rows in a page; 0 for the file's own. */
  readonly pageSize: number
  /** 0 for no limit. */
  readonly queryTimeoutMs: number
  readonly signal: AbortSignal
  /** Runs one stage of the work with a new count. `label` says what is counted, as in `rows read`. */
  withProgress<T>(label: string, work: (progress: { add(count: number): void }) => Promise<T>): Promise<T>
}

export interface SyncOptions extends ReadOptions {
  /** The share of the file's stored relationships that one run may delete, unless `allowLargeDelete` is set. */
  readonly maxDeleteShare: number
  readonly allowLargeDelete: boolean
  /** Whether to add what the stored schema lacks. */
  readonly writeSchema: boolean
  onWarning(message: string): void
}

export interface SourceContents {
  readonly schema: ImpliedSchema
  /** Holds the relationships that the source produced. */
  readonly diff: RelationshipDiff
  readonly rows: number
}

/**
 * After a real run, `changesSchema` says whether the schema was extended. After a dry run, it says whether the schema
 * lacks anything.
 */
export interface SyncResult extends DiffSummary {
  readonly rows: number
}

/** Reads the whole source and closes it before `use` sees any of it. The contents are valid until `use` ends. */
export async function withSourceContents<T>(
  options: ReadOptions,
  use: (contents: SourceContents) => Promise<T>,
): Promise<T> {
  const { file, pageSize, queryTimeoutMs, signal } = options
  const limits = { rows: pageSize > 0 ? clampPageSize(pageSize) : undefined, bytes: MAX_PAGE_BYTES }
  const [schema, diff] = [new ImpliedSchema(file), new RelationshipDiff()]
  let rows = 0
  try {
    const sources = await openSources(file.connection, process.env, Math.min(queryTimeoutMs, MAX_TIMER_MS), signal)
    await options
      .withProgress('rows read', async (progress) => {
        const onRow = (): void => {
          rows++
          progress.add(1)
        }
        await readSource(file, { sources, limits, onRow }, schema, diff)
      })
      .finally(sources.close)
    return await use({ schema, diff, rows })
  } finally {
    diff.close()
  }
}

/** Passes the difference to `onDiff`, and changes nothing. A delete that a real run would reject is only a warning. */
export function dryRun(
  db: Clove,
  options: SyncOptions,
  onDiff: (diff: RelationshipDiff) => Promise<void>,
): Promise<SyncResult> {
  return withSourceContents(options, async (contents) => {
    const summary = await compare(db, contents, options)
    await onDiff(contents.diff)
    const problem = describeLargeDelete(summary, options)
    if (problem) options.onWarning(problem)
    return { ...summary, rows: contents.rows }
  })
}

/** Makes the stored relationships match the source. If that would delete too many, it throws before any change. */
export function syncOnce(db: Clove, options: SyncOptions): Promise<SyncResult> {
  return withSourceContents(options, async (contents) => {
    const { schema, diff, rows } = contents
    const summary = await compare(db, contents, options)
    const problem = describeLargeDelete(summary, options)
    if (problem) throw new CloveError('too_many_to_delete', `${problem}. Nothing was changed; --dry-run lists them`)
    const changesSchema =
      options.writeSchema && summary.changesSchema && (await updateSchema(db, (stored) => schema.mergeInto(stored)))
    if (summary.changesSchema && !options.writeSchema)
      options.onWarning(
        'the schema lacks some of what --print-schema shows; without its comments, a later run may miss a revocation',
      )
    await options.withProgress('changes written', (progress) =>
      applyDiff(db, diff, summary, options.signal, (count) => progress.add(count)),
    )
    return { ...summary, changesSchema, rows }
  })
}

export interface RepeatOptions extends SyncOptions {
  /** The pause between the end of one run and the start of the next. */
  readonly intervalMs: number
  onResult(result: SyncResult): Promise<void>
  onError(error: unknown): void
}

/** Syncs until the signal aborts. A run that fails is reported to `onError`, and the next run tries again. */
export async function syncRepeatedly(db: Clove, options: RepeatOptions): Promise<void> {
  const { signal } = options
  while (!signal.aborted) {
    try {
      await options.onResult(await syncOnce(db, options))
    } catch (error) {
      if (!signal.aborted) options.onError(error)
    }
    await sleep(Math.min(options.intervalMs, MAX_TIMER_MS), undefined, { signal }).catch(() => {})
  }
}

function compare(db: Clove, { schema, diff }: SourceContents, options: ReadOptions): Promise<DiffSummary> {
  return options.withProgress('relationships compared', (progress) =>
    compareWithStored(db, schema, diff, options.signal, () => progress.add(1)),
  )
}

/** Returns undefined if the deletions are within the limit, or the user allows a large delete. */
function describeLargeDelete(summary: DiffSummary, options: SyncOptions): string | undefined {
  if (options.allowLargeDelete || !isLargeDelete(summary, options.maxDeleteShare)) return undefined
  const [surplus, stored] = [summary.surplus, summary.stored].map((count) => count.toLocaleString('en'))
  return `this run would delete ${surplus} of ${stored} relationships; if that is right, pass --allow-large-delete`
}
