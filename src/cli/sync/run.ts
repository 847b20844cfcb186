// `clove sync`: chooses a mode from the flags, calls src/integrations/sync/run.ts, and prints the result.

import type { Clove } from '../../client/index.js'
import { readText } from '../../files/text.js'
import { parseSyncFile } from '../../integrations/sync/file/sync-file.js'
import { ImpliedSchema } from '../../integrations/sync/implied-schema.js'
import type { RelationshipDiff } from '../../integrations/sync/relationship-diff.js'
import {
  dryRun,
  type SyncOptions,
  type SyncResult,
  syncOnce,
  syncRepeatedly,
  withSourceContents,
} from '../../integrations/sync/run.js'
import { validateSettings } from '../../integrations/sync/sources/open.js'
import { CloveError, invalidArgumentError } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import type { Invocation } from '../command/client-command.js'
import { openDatabase } from '../connection/database.js'
import { ignoreBrokenPipe, print } from '../terminal/output.js'
import { withProgress } from '../terminal/progress-line.js'
import type { SYNC_FLAGS } from './flags.js'

const LINES_PER_PRINT = 5000

export async function runSync(invocation: Invocation<typeof SYNC_FLAGS>): Promise<void> {
  const { flags, logger } = invocation
  const { values } = flags
  const path = values['config-path']
  if (!path) throw invalidArgumentError('--config-path is needed')
  const modes = (['check', 'print', 'print-schema', 'dry-run', 'interval'] as const).filter((name) => values[name])
  if (modes.length > 1) throw invalidArgumentError(`--${modes[0]} and --${modes[1]} cannot go together`)
  if (values.interval && values['allow-large-delete'])
    throw invalidArgumentError('--allow-large-delete is for one run; with --interval, set --max-delete-share')
  const onWarning = (warning: string): void => logger.warn(warning)
  const file = parseSyncFile(path, readText(path), onWarning)
  const options: SyncOptions = {
    file,
    pageSize: values['page-size'],
    queryTimeoutMs: values['query-timeout'],
    maxDeleteShare: values['max-delete-share'],
    allowLargeDelete: values['allow-large-delete'],
    writeSchema: values['write-schema'],
    signal: new AbortController().signal,
    withProgress,
    onWarning,
  }

  if (values.check) return print(`Valid resource types: ${file.types.length}.`)
  if (values.print) return withSourceContents(options, ({ diff }) => printLines(diff, 'desired'))
  if (values['print-schema']) return printImpliedSchema(options)
  // A problem that no later run could get past is reported now.
  await validateSettings(file.connection, process.env)
  const db = await openDatabase(invocation)
  try {
    if (values['dry-run']) return await print(formatSummary(await dryRun(db, options, printDiff), true))
    ignoreBrokenPipe()
    if (values.interval) await syncUntilSignal(db, options, values.interval, logger)
    else await print(formatSummary(await syncOnce(db, options)))
  } finally {
    await db.close()
  }
}

function syncUntilSignal(db: Clove, options: SyncOptions, intervalMs: number, logger: Logger): Promise<void> {
  const stopping = new AbortController()
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stopping.abort())
  return syncRepeatedly(db, {
    ...options,
    signal: stopping.signal,
    intervalMs,
    onResult: (result) => print(formatSummary(result)),
    onError: (error) =>
      logger.error(error instanceof CloveError ? { cause: error.message } : { err: error }, 'the sync failed'),
  })
}

/** Reads the source only if the file alone does not determine the schema. */
function printImpliedSchema(options: SyncOptions): Promise<void> {
  const printSchema = (schema: ImpliedSchema): Promise<void> => print(schema.format().trimEnd())
  const fromFile = new ImpliedSchema(options.file)
  return fromFile.isComplete ? printSchema(fromFile) : withSourceContents(options, ({ schema }) => printSchema(schema))
}

async function printDiff(diff: RelationshipDiff): Promise<void> {
  await printLines(diff, 'surplus', '- ')
  await printLines(diff, 'missing', '+ ')
}

async function printLines(diff: RelationshipDiff, set: 'desired' | 'missing' | 'surplus', sign = ''): Promise<void> {
  for (const lines of diff.batches(set, LINES_PER_PRINT)) await print(...lines.map((line) => sign + line))
}

function formatSummary({ rows, missing, surplus, desired, changesSchema }: SyncResult, isDryRun = false): string {
  const number = (count: number): string => count.toLocaleString('en')
  const [added, deleted] = isDryRun ? ['to write', 'to delete'] : ['written', 'deleted']
  const schema = changesSchema ? ` The schema ${isDryRun ? 'lacks something' : 'was extended'}.` : ''
  return `Read ${number(rows)} rows: ${number(missing)} relationships ${added}, ${number(surplus)} ${deleted}, ${number(desired - missing)} unchanged.${schema}`
}
