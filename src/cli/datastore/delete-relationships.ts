// `clove datastore delete-relationships`: asks for confirmation, and then deletes the matches of a filter in batches,
// straight from the datastore.

import { createInterface } from 'node:readline/promises'
import { deleteInBatches } from '../../engine/delete-in-batches.js'
import { invalidArgumentError } from '../../model/errors.js'
import { type Filter, formatFilter, matchesFilter, validateFilter } from '../../model/filter.js'
import { formatKey, parseRelationship } from '../../model/relationship-text.js'
import type { Logger } from '../../server/logger.js'
import type { ParsedFlags } from '../flags/table.js'
import { ANY, type DELETE_RELATIONSHIPS_FLAGS, FILTER_FLAGS } from './flags.js'
import { describeStore, openStore } from './open.js'

type DeleteFlags = ParsedFlags<typeof DELETE_RELATIONSHIPS_FLAGS>

function filterFromFlags({ values }: DeleteFlags): Filter {
  const names = Object.keys(FILTER_FLAGS) as (keyof typeof FILTER_FLAGS)[]
  const missing = names.filter((name) => values[name] === '').map((name) => `--${name}`)
  if (missing.length > 0) throw invalidArgumentError(`give ${missing.join(', ')}; to match anything, give \`${ANY}\``)
  const value = (name: (typeof names)[number]): string | undefined => (values[name] === ANY ? undefined : values[name])
  return {
    resourceType: value('resource-type'),
    resourceId: value('resource-id'),
    resourceIdPrefix: value('resource-id-prefix'),
    relation: value('relation'),
    subjectType: value('subject-type'),
    subjectId: value('subject-id'),
    subjectRelation: value('subject-relation')?.replace(/^\.\.\.$/, ''),
  }
}

async function confirm(target: string, filter: Filter): Promise<void> {
  if (!process.stdin.isTTY)
    throw invalidArgumentError('there is no terminal on which to confirm the deletion; pass --yes')
  const terminal = createInterface({ input: process.stdin, output: process.stderr })
  const prompt = `This deletes every relationship in ${target} that matches ${formatFilter(filter)}.\nType yes to go on: `
  const ended = new Promise<string>((resolve) => terminal.once('close', () => resolve('')))
  const answer = await Promise.race([terminal.question(prompt), ended]).finally(() => terminal.close())
  if (answer.trim() !== 'yes') throw invalidArgumentError('nothing was deleted, as the answer was not `yes`')
}

export async function runDeleteRelationships(flags: DeleteFlags, logger: Logger): Promise<void> {
  const { values } = flags
  const filter = filterFromFlags(flags)
  validateFilter(filter)
  const after = values['resume-cursor'] ? parseRelationship(values['resume-cursor']) : undefined
  if (after && !matchesFilter(filter, after))
    throw invalidArgumentError('--resume-cursor does not match the filter, so it is from another run')
  if (!values.yes) await confirm(await describeStore(flags), filter)

  const deleted = await deleteInBatches(await openStore(flags, { mustExist: true }), {
    filter,
    after,
    batchSize: values['batch-size'],
    pauseMs: values['sleep-between-batches'],
    onBatch: (deleted, cursor) => logger.info({ deleted, cursor: cursor && formatKey(cursor) }, 'deleted a batch'),
  })
  console.log(`Deleted ${deleted} ${deleted === 1 ? 'relationship' : 'relationships'}.`)
}
