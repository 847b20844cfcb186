// `clove datastore delete-relationships`: a large delete in batches, straight on the datastore, with no server.
import { createInterface } from 'node:readline/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { Engine } from '../../engine/engine.js'
import { type Filter, formatFilter, matches, validateFilter } from '../../model/filter.js'
import { invalid } from '../../model/options.js'
import type { RelationshipKey } from '../../model/relationship.js'
import { formatKey, parseRelationship } from '../../model/relationship-text.js'
import type { Logger } from '../../server/logger.js'
import { describeStore, openStore } from './open.js'
import type { Flags } from '../flags/table.js'
import { ANY, type DELETE_RELATIONSHIPS_FLAGS, FILTER_FLAGS } from './flags.js'

type DeleteFlags = Flags<typeof DELETE_RELATIONSHIPS_FLAGS>

/** Any budget keeps the engine from loading the graph, which a delete does not need. */
const MEMORY_BUDGET_BYTES = 1024 * 1024

function filterOf({ values }: DeleteFlags): Filter {
  const names = Object.keys(FILTER_FLAGS) as (keyof typeof FILTER_FLAGS)[]
  const missing = names.filter((name) => values[name] === '').map((name) => `--${name}`)
  if (missing.length > 0) throw invalid(`give ${missing.join(', ')}; to match anything, give \`${ANY}\``)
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
  if (!process.stdin.isTTY) throw invalid('there is no terminal on which to confirm the deletion; pass --yes')
  const terminal = createInterface({ input: process.stdin, output: process.stderr })
  const prompt = `This deletes every relationship in ${target} that matches ${formatFilter(filter)}.\nType yes to go on: `
  const ended = new Promise<string>((resolve) => terminal.once('close', () => resolve('')))
  const answer = await Promise.race([terminal.question(prompt), ended]).finally(() => terminal.close())
  if (answer.trim() !== 'yes') throw invalid('nothing was deleted, as the answer was not `yes`')
}

export async function runDeleteRelationships(flags: DeleteFlags, logger: Logger): Promise<void> {
  const { values } = flags
  const filter = filterOf(flags)
  validateFilter(filter)
  let after: RelationshipKey | undefined = values['resume-cursor']
    ? parseRelationship(values['resume-cursor'])
    : undefined
  if (after && !matches(filter, after))
    throw invalid('--resume-cursor does not match the filter, so it is from another run')
  if (!values.yes) await confirm(await describeStore(flags), filter)

  const limit = values['batch-size']
  const engine = await Engine.open(await openStore(flags, { mustExist: true }), {
    memoryBudgetBytes: MEMORY_BUDGET_BYTES,
    gcIntervalMs: 0,
    maxDeleteLimit: limit,
  })
  let deleted = 0
  try {
    do {
      const { value, next } = await engine.delete({ filter, limit, allowPartial: true, after })
      deleted += value.count
      after = next?.last
      logger.info({ deleted, cursor: after && formatKey(after) }, 'deleted a batch')
      if (after) await sleep(Math.min(values['sleep-between-batches'], 2 ** 31 - 1))
    } while (after)
  } finally {
    await engine.close()
  }
  console.log(`Deleted ${deleted} ${deleted === 1 ? 'relationship' : 'relationships'}.`)
}
