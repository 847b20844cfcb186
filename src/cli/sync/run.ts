import { setTimeout as sleep } from 'node:timers/promises'
import type { Clove } from '../../client/index.js'
import { readText } from '../../files/text.js'
import { changeSchema } from '../../integrations/schema/stored-schema.js'
import { clampedPageRows } from '../../integrations/sync/file/query.js'
import { parseSyncFile, type SyncFile } from '../../integrations/sync/file/sync-file.js'
import { MOST_PAGE_BYTES } from '../../integrations/sync/read/paging.js'
import { readSource } from '../../integrations/sync/read/read-source.js'
import { compare, type Difference, deletesTooMuch, write } from '../../integrations/sync/reconcile.js'
import { Shape } from '../../integrations/sync/implied-schema.js'
import { checkSettings, openSources } from '../../integrations/sync/sources/open.js'
import { Tally } from '../../integrations/sync/relationship-diff.js'
import { CloveError } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { databaseOf } from '../connection/database.js'
import { outliveReader, print } from '../terminal/output.js'
import { Progress } from '../terminal/progress-line.js'
import type { Invocation } from '../command/client-command.js'
import type { SYNC_FLAGS } from './flags.js'

const PRINTED_AT_ONCE = 5000
const LONGEST_TIMER_MS = 2 ** 31 - 1

interface Run extends Invocation<typeof SYNC_FLAGS> {
  readonly file: SyncFile
  readonly signal: AbortSignal
}

const number = (count: number): string => count.toLocaleString('en')

async function showing<T>(label: string, work: (progress: Progress) => Promise<T>): Promise<T> {
  const progress = new Progress(label)
  return work(progress).finally(() => progress.end())
}

/** Reads the whole source and lets go of it, before `use` sees any of it. */
async function withSource(run: Run, use: (shape: Shape, tally: Tally, rows: number) => Promise<void>): Promise<void> {
  const { file, signal, flags } = run
  const { 'page-size': pageRows, 'query-timeout': timeoutMs } = flags.values
  const limits = { rows: pageRows > 0 ? clampedPageRows(pageRows) : undefined, bytes: MOST_PAGE_BYTES }
  const [shape, tally] = [new Shape(file), new Tally()]
  try {
    const sources = await openSources(file.connection, process.env, Math.min(timeoutMs, LONGEST_TIMER_MS), signal)
    const rows = await showing('rows read', async (progress) => {
      await readSource(file, { sources, limits, onRow: () => progress.add(1) }, shape, tally)
      return progress.count
    }).finally(sources.close)
    await use(shape, tally, rows)
  } finally {
    tally.close()
  }
}

async function printLines(tally: Tally, which: 'wanted' | 'missing' | 'surplus', sign = ''): Promise<void> {
  for (const lines of tally.batches(which, PRINTED_AT_ONCE)) await print(...lines.map((line) => sign + line))
}

function summaryOf({ missing, surplus, wanted, changesSchema }: Difference, rows: number, dry: boolean): string {
  const [added, deleted] = dry ? ['to write', 'to delete'] : ['written', 'deleted']
  const schema = changesSchema ? ` The schema ${dry ? 'lacks something' : 'was extended'}.` : ''
  return `Read ${number(rows)} rows: ${number(missing)} relationships ${added}, ${number(surplus)} ${deleted}, ${number(wanted - missing)} unchanged.${schema}`
}

function syncOnce(run: Run, db: Clove): Promise<void> {
  const { flags, signal, logger } = run
  const { 'dry-run': dry, 'write-schema': writesSchema } = flags.values
  return withSource(run, async (shape, tally, rows) => {
    const difference = await showing('relationships compared', (progress) =>
      compare(db, shape, tally, signal, () => progress.add(1)),
    )
    const { surplus, stored } = difference
    const tooMuch =
      !flags.values['allow-large-delete'] &&
      deletesTooMuch(difference, flags.values['max-delete-share']) &&
      `this run would delete ${number(surplus)} of ${number(stored)} relationships; if that is right, pass --allow-large-delete`
    if (dry) {
      await printLines(tally, 'surplus', '- ')
      await printLines(tally, 'missing', '+ ')
      if (tooMuch) logger.warn(tooMuch)
      return print(summaryOf(difference, rows, true))
    }
    if (tooMuch) throw new CloveError('too_many_to_delete', `${tooMuch}. Nothing was changed; --dry-run lists them`)
    const changesSchema =
      writesSchema && difference.changesSchema && (await changeSchema(db, (schema) => shape.addedTo(schema)))
    if (difference.changesSchema && !writesSchema)
      logger.warn(
        'the schema lacks some of what --print-schema shows; without its comments, a later run may miss a revocation',
      )
    await showing('changes written', (progress) => write(db, tally, difference, signal, (count) => progress.add(count)))
    await print(summaryOf({ ...difference, changesSchema }, rows, false))
  })
}

/** A run that fails is logged, and the next one tries again. */
async function keepSyncing(first: Run, db: Clove): Promise<void> {
  const stopping = new AbortController()
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stopping.abort())
  const run = { ...first, signal: stopping.signal }
  while (!run.signal.aborted) {
    await syncOnce(run, db).catch((error) => {
      if (!run.signal.aborted)
        run.logger.error(error instanceof CloveError ? { cause: error.message } : { err: error }, 'the sync failed')
    })
    await sleep(Math.min(run.flags.values.interval, LONGEST_TIMER_MS), undefined, { signal: run.signal }).catch(
      () => {},
    )
  }
}

export async function runSync(invocation: Invocation<typeof SYNC_FLAGS>): Promise<void> {
  const { values } = invocation.flags
  const path = values['config-path']
  if (!path) throw invalid('--config-path is needed')
  const modes = (['check', 'print', 'print-schema', 'dry-run', 'interval'] as const).filter((name) => values[name])
  if (modes.length > 1) throw invalid(`--${modes[0]} and --${modes[1]} cannot go together`)
  if (values.interval && values['allow-large-delete'])
    throw invalid('--allow-large-delete is for one run; with --interval, set --max-delete-share')
  const file = parseSyncFile(path, readText(path), (warning) => invocation.logger.warn(warning))
  const run = { ...invocation, file, signal: new AbortController().signal }

  if (values.check) return print(`Valid resource types: ${file.types.length}.`)
  if (values.print) return withSource(run, (_shape, tally) => printLines(tally, 'wanted'))
  if (values['print-schema']) {
    const [known, show] = [new Shape(file), (shape: Shape) => print(shape.text().trimEnd())]
    return known.isComplete ? show(known) : withSource(run, show)
  }
  // A fault that no later run could get past is reported now.
  await checkSettings(file.connection, process.env)
  const db = await databaseOf(invocation)
  if (!values['dry-run']) outliveReader()
  await (values.interval ? keepSyncing(run, db) : syncOnce(run, db)).finally(db.close)
}
