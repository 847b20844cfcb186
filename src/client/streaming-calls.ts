import type { Caller } from '../engine/scheduler.js'
import type { Batch, LookupPaging } from '../engine/read/paging.js'
import type { Found } from '../evaluate/query.js'
import { filterFrom, jsonFrom, listOf, objectFrom, subjectFrom } from './arguments.js'
import type { Backend } from './backend.js'
import { oneByOne } from './flatten-batches.js'
import { ASK_KEYS, asking, NO_OPTIONS } from './query-options.js'
import { eachOnce, paged } from './paging.js'
import { relationshipOf } from './results.js'
import type { SchemaTypes } from './schema-types.js'
import type { Clove, LookupOptions, LookupResult } from './types.js'

const LOOKUP_KEYS = [...ASK_KEYS, 'limit', 'cursor', 'includeConditional']

/** Nothing happens, and nothing is thrown, until the first result is asked for. */
function listing<T>(start: () => Promise<AsyncIterable<readonly T[]>>): AsyncIterable<T> {
  async function* batches(): AsyncGenerator<readonly T[], void> {
    yield* await start()
  }
  return oneByOne(batches())
}

function lookup(
  backend: Backend,
  options: LookupOptions<SchemaTypes>,
  call: (paging: LookupPaging, caller: Caller) => AsyncIterable<Batch<Found>>,
): AsyncIterable<readonly LookupResult[]> {
  const [, caller, assuming] = asking(backend, options)
  const selection = eachOnce(options.includeConditional === true, options.limit !== undefined)
  return paged(options, backend.ownWrites(), (paging) => call({ ...paging, assuming }, caller), selection)
}

/** The calls that give many results. `begin` checks a call's options, and gives the backend. */
export function listings(
  begin: (options: Caller, ...keys: readonly string[]) => Backend | Promise<Backend>,
): Pick<Clove, 'lookupResources' | 'lookupSubjects' | 'read' | 'export'> {
  return {
    lookupResources: (resourceType, permission, subject, options = NO_OPTIONS) =>
      listing(async () => {
        const backend = await begin(options, ...LOOKUP_KEYS, 'within', 'via')
        // A parent that turned out undefined would list every tenant's resources.
        const confined = 'within' in options || options.via !== undefined
        const within = confined
          ? { object: objectFrom(options.within as string, 'parent'), via: listOf(options.via, 'via') }
          : undefined
        const question = {
          resourceType,
          permission,
          subject: subjectFrom(subject),
          context: jsonFrom(options.context, 'caveat context'),
          within,
        }
        return lookup(backend, options, (paging, caller) => backend.lookupResources(question, paging, caller))
      }),

    lookupSubjects: (resource, permission, type, options = NO_OPTIONS) =>
      listing(async () => {
        const backend = await begin(options, ...LOOKUP_KEYS)
        const [, subjectType, subjectRelation = ''] = /^(.*?)(?:#(.+))?$/s.exec(String(type)) ?? []
        const question = {
          resource: objectFrom(resource),
          permission,
          subjectType,
          subjectRelation,
          context: jsonFrom(options.context, 'caveat context'),
        }
        return lookup(backend, options, (paging, caller) => backend.lookupSubjects(question, paging, caller))
      }),

    read: (filter, options = NO_OPTIONS) =>
      listing(async () => {
        const backend = await begin(options, 'consistency', 'limit', 'cursor')
        const wanted = filterFrom(filter)
        return paged(
          options,
          backend.ownWrites(),
          (paging) => backend.read(wanted, paging, { signal: options.signal }),
          {
            show: relationshipOf,
          },
        )
      }),

    export: (options = NO_OPTIONS) =>
      listing(async () => {
        const backend = await begin(options, 'consistency')
        return paged(
          options,
          backend.ownWrites(),
          (paging) => backend.export(undefined, paging, { signal: options.signal }),
          { show: relationshipOf },
        )
      }),
  }
}
