// The two writes that change the schema: WriteSchema, and the bootstrap that fills a datastore at start-up.

import { CloveError } from '../../model/errors.js'
import { isExpired, type Relationship, validateRelationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { RevisionId } from '../../model/revision.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import {
  affectedRelationshipFilters,
  checkCaveatChanges,
  checkStoredRelationship,
} from '../../schema/checks/schema-change.js'
import type { Schema } from '../../schema/schema.js'
import { formattedSchema, type PlanCache } from '../plan-cache.js'
import { validateStoredContext } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import { deleteAll } from './delete-relationships.js'
import type { Write } from './write-queue.js'

const ROWS_PER_CHANGE = 1000

/** Replaces the schema. It is rejected if a stored relationship would be invalid under the new one. */
export function writeSchema(text: string, plans: PlanCache): Write<RevisionId> {
  const compiling = plans.planFor(text)
  return {
    ready: compiling.catch(() => {}),
    async apply(staging) {
      const { schema } = await compiling
      if ((await formattedSchema(staging.schema)) === (await formattedSchema(schema))) return staging.beginRevision({})
      checkCaveatChanges(staging.schema, schema)
      const { nowMs } = staging
      for (const filter of affectedRelationshipFilters(staging.schema, schema)) {
        for await (const page of staging.read(filter)) {
          for (const relationship of page)
            if (!isExpired(relationship, nowMs)) checkStoredRelationship(staging.schema, schema, relationship)
        }
      }
      staging.schema = schema
      return staging.beginRevision({ schema: text })
    },
  }
}

export interface BootstrapData {
  readonly schema: string
  /** If two have the same key, the later one wins. */
  readonly relationships: readonly Relationship[]
}

/** Fills a datastore in one revision, so that a crash leaves either all of the data or none. */
export function bootstrap(
  data: BootstrapData,
  schema: Schema,
  overwrite: boolean,
  settings: EngineSettings,
): Write<RevisionId> {
  for (const relationship of data.relationships) {
    validateRelationship(relationship)
    validateStoredContext(relationship, settings)
    checkUpdate(schema, { operation: 'touch', relationship })
  }
  const relationships = [...new Map(data.relationships.map((each) => [formatKey(each), each])).values()]
  return {
    isBootstrap: true,
    async apply(staging) {
      if (!overwrite && staging.schema.definitions.size > 0) {
        throw new CloveError('already_exists', 'the datastore already has a schema')
      }
      staging.schema = schema
      const at = staging.beginRevision({ schema: data.schema })
      await deleteAll(staging, {})
      for (let start = 0; start < relationships.length; start += ROWS_PER_CHANGE) {
        await staging.extendRevision({ added: relationships.slice(start, start + ROWS_PER_CHANGE) })
      }
      return at
    },
  }
}
