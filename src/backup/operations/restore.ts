// Writes a backup to a running server, for `clove backup restore`: first the schema, then the relationships in a series
// of transactions. A restore is not atomic, so its error says how much is sure to be stored. `loadRelationships`
// handles relationships that already exist, and the live migration copies its snapshot with it too.

import { type ImportResult, importWithConflicts, inBatches } from '../../client/import.js'
import { CloveError, hasCode } from '../../model/errors.js'
import type { Relationship } from '../../model/relationship.js'
import type { PrefixRules } from '../prefix-rules.js'
import type { Backup } from '../reader.js'
import { type ProgressOptions, withSilentProgress } from './progress.js'
import { isInDoubt, type RemoteServer } from './remote-server.js'

export interface LoadOptions {
  /** What to do with a relationship that already exists: throw, leave it as it is, or replace it. */
  readonly onConflict: 'fail' | 'skip' | 'touch'
  /** Whether to go on with ordinary writes after an import whose outcome is unknown. */
  readonly retry: boolean
  /** Relationships in each message of an import. */
  readonly batchSize?: number
}

export interface RestoreOptions extends LoadOptions, ProgressOptions {
  readonly prefixes: PrefixRules
  readonly perTransaction: number
}

export async function restoreBackup(
  target: RemoteServer,
  backup: Backup,
  options: RestoreOptions,
): Promise<ImportResult> {
  const { withProgress = withSilentProgress } = options
  await target.writeSchema(options.prefixes.applyToSchema(backup.schema))
  return withProgress('relationships restored', async (progress) => {
    let skipped = 0
    try {
      for await (const transaction of splitIntoTransactions(backup, options)) {
        skipped += (await loadRelationships(target, transaction, options)).skipped
        progress.add(transaction.length)
      }
    } catch (error) {
      if (!(error instanceof CloveError)) throw error
      const stored =
        progress.count === 0
          ? 'only the schema is stored'
          : `the schema and the first ${progress.count} relationships are stored`
      const advice = 'to go on, restore again with `--conflict-strategy skip` or `touch`'
      throw new CloveError(error.code, `${error.message}\nthe restore is incomplete: ${stored}; ${advice}`)
    }
    return { written: progress.count - skipped, skipped }
  })
}

async function* splitIntoTransactions(
  backup: Backup,
  { prefixes, perTransaction }: RestoreOptions,
): AsyncIterable<Relationship[]> {
  let transaction: Relationship[] = []
  for await (const block of backup.relationships) {
    for (const relationship of prefixes.applyToRelationships(block)) {
      if (transaction.push(relationship) < perTransaction) continue
      yield transaction
      transaction = []
    }
  }
  if (transaction.length > 0) yield transaction
}

/**
 * Imports relationships in one transaction. If the import meets a conflict that is allowed, or its outcome is in doubt,
 * they are sent as ordinary writes instead.
 *
 * An import in doubt may have been stored, so a relationship that exists afterwards is not treated as a conflict. It is
 * skipped, unless `onConflict` is `touch`.
 */
export async function loadRelationships(
  target: RemoteServer,
  relationships: readonly Relationship[],
  { onConflict, retry, batchSize }: LoadOptions,
): Promise<ImportResult> {
  try {
    return { written: await target.import(relationships, batchSize), skipped: 0 }
  } catch (error) {
    const canContinue = hasCode(error, 'already_exists') ? onConflict !== 'fail' : retry && isInDoubt(error)
    if (!canContinue) throw error
  }
  const batches = inBatches(relationships, (each) => each)
  const strategy = onConflict === 'touch' ? 'touch' : 'skip'
  return importWithConflicts({ write: ({ updates }) => target.write(updates) }, batches, strategy, {})
}
