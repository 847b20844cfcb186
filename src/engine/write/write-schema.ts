import { CloveError } from '../../model/errors.js'
import { isExpired, type Relationship, validateRelationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { Point } from '../../model/revision.js'
import { checkCaveatChanges, checkStillFits, filtersAtRisk } from '../../schema/checks/schema-change.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import type { Schema } from '../../schema/schema.js'
import { deleteAll } from './delete-relationships.js'
import { type Plans, textOf } from '../plan-cache.js'
import { checkStoredContext } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import type { Write } from './write-queue.js'

const ROWS_PER_CHANGE = 1000

/** Replaces the schema, unless a stored relationship would no longer fit. */
export function writeSchema(text: string, plans: Plans): Write<Point> {
  const compiling = plans.of(text)
  return {
    ready: compiling.catch(() => {}),
    async apply(draft) {
      const { schema } = await compiling
      if ((await textOf(draft.schema)) === (await textOf(schema))) return draft.begin({})
      checkCaveatChanges(draft.schema, schema)
      const { nowMs } = draft
      for (const filter of filtersAtRisk(draft.schema, schema)) {
        for await (const page of draft.read(filter)) {
          for (const relationship of page)
            if (!isExpired(relationship, nowMs)) checkStillFits(draft.schema, schema, relationship)
        }
      }
      draft.schema = schema
      return draft.begin({ schema: text })
    },
  }
}

export interface Seed {
  readonly schema: string
  /** Of two with one key, the later counts. */
  readonly relationships: readonly Relationship[]
}

/** Fills a datastore in one revision, so that a crash leaves all of the seed or none. */
export function bootstrap(seed: Seed, schema: Schema, overwrite: boolean, settings: EngineSettings): Write<Point> {
  for (const relationship of seed.relationships) {
    validateRelationship(relationship)
    checkStoredContext(relationship, settings)
    checkUpdate(schema, { operation: 'touch', relationship })
  }
  const relationships = [...new Map(seed.relationships.map((each) => [formatKey(each), each])).values()]
  return {
    seeds: true,
    async apply(draft) {
      if (!overwrite && draft.schema.definitions.size > 0) {
        throw new CloveError('already_exists', 'the datastore already has a schema')
      }
      draft.schema = schema
      const at = draft.begin({ schema: seed.schema })
      await deleteAll(draft, {})
      for (let start = 0; start < relationships.length; start += ROWS_PER_CHANGE) {
        await draft.extend({ added: relationships.slice(start, start + ROWS_PER_CHANGE) })
      }
      return at
    },
  }
}
