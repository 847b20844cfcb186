import type { Prefixes } from '../../backup/prefix-rules.js'
import type { Backup } from '../../backup/reader.js'
import { type Imported, importOverConflicts, inBatches } from '../../client/import.js'
import { CloveError, hasCode } from '../../model/errors.js'
import type { Relationship } from '../../model/relationship.js'
import { connectionOf } from '../connection/resolve.js'
import type { Invocation } from '../command/client-command.js'
import type { RESTORE_FLAGS } from './flags.js'
import { prefixesOf, readThrough, withBackup, withProgress } from './input.js'
import { isInDoubt, Remote } from '../../backup/operations/remote-server.js'

export interface Loading {
  readonly onConflict: 'fail' | 'skip' | 'touch'
  readonly retry: boolean
  readonly batchSize?: number
}

export interface Restore extends Loading {
  readonly prefixes: Prefixes
  readonly perTransaction: number
}

export async function runRestore(invocation: Invocation<typeof RESTORE_FLAGS>): Promise<void> {
  const { flags, operands, logger } = invocation
  const { values } = flags
  const options = {
    prefixes: prefixesOf(invocation),
    onConflict: values['conflict-strategy'],
    retry: !values['disable-retries'],
    batchSize: values['batch-size'],
    perTransaction: values['batch-size'] * values['batches-per-transaction'],
  }
  const connection = await connectionOf(invocation)
  const target = new Remote(options.retry ? connection : { ...connection, maxRetries: 0 }, values['request-timeout'])
  try {
    await withBackup(operands[0] ?? '-', async (read) => {
      await readThrough(await read())
      const backup = await read()
      if (!backup.counted)
        logger.warn('this backup does not say how many relationships it should hold; compare the count with its source')
      logger.info(await restore(target, backup, options), 'finished the restore')
    })
  } finally {
    target.close()
  }
}

export async function restore(target: Remote, backup: Backup, options: Restore): Promise<Imported> {
  await target.writeSchema(options.prefixes.schema(backup.schema))
  return withProgress('relationships restored', async (progress) => {
    let skipped = 0
    try {
      for await (const transaction of transactionsOf(backup, options)) {
        skipped += (await load(target, transaction, options)).skipped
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

async function* transactionsOf(backup: Backup, { prefixes, perTransaction }: Restore): AsyncIterable<Relationship[]> {
  let transaction: Relationship[] = []
  for await (const block of backup.relationships) {
    for (const relationship of prefixes.relationships(block)) {
      if (transaction.push(relationship) < perTransaction) continue
      yield transaction
      transaction = []
    }
  }
  if (transaction.length > 0) yield transaction
}

/**
 * Imports relationships, or else writes them in parts. An import in doubt may have been stored, so what exists after
 * one is no conflict; only `touch` ever replaces it.
 */
export async function load(
  target: Remote,
  relationships: readonly Relationship[],
  { onConflict, retry, batchSize }: Loading,
): Promise<Imported> {
  try {
    return { written: await target.import(relationships, batchSize), skipped: 0 }
  } catch (error) {
    if (hasCode(error, 'already_exists') ? onConflict === 'fail' : !(retry && isInDoubt(error))) throw error
  }
  const batches = inBatches(relationships, (each) => each)
  const strategy = onConflict === 'touch' ? 'touch' : 'skip'
  return importOverConflicts({ write: ({ updates }) => target.write(updates) }, batches, strategy, {})
}
