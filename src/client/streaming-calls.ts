// The client's methods that return a stream of results: both lookups, `read` and `export`. client.ts adds them to the
// client. `Channel`, in remote/channel.ts, decides whether a stream resumes after a lost connection.

import type { Batch, LookupPaging } from '../engine/read/paging.js'
import type { Caller } from '../engine/scheduler.js'
import type { LookupMatch } from '../evaluate/query.js'
import { arrayOrEmpty, parseObjectRef, parseSubjectRef, toJsonObject, toModelFilter } from './arguments.js'
import type { Backend } from './backend.js'
import { flattenBatches } from './flatten-batches.js'
import { dedupeLookupResults, paginate } from './paging.js'
import { NO_OPTIONS, QUERY_OPTION_KEYS, toBackendArguments } from './query-options.js'
import { toPublicRelationship } from './results.js'
import type { SchemaTypes } from './schema-types.js'
import type { Clove, LookupOptions, LookupResult } from './types.js'

const LOOKUP_OPTION_KEYS = [...QUERY_OPTION_KEYS, 'limit', 'cursor', 'includeConditional']

/** Defers `start` until the first result is requested. Until then, nothing is sent and nothing is thrown. */
function lazyStream<T>(start: () => Promise<AsyncIterable<readonly T[]>>): AsyncIterable<T> {
  async function* batches(): AsyncGenerator<readonly T[], void> {
    yield* await start()
  }
  return flattenBatches(batches())
}

function runLookup(
  backend: Backend,
  options: LookupOptions<SchemaTypes>,
  call: (paging: LookupPaging, caller: Caller) => AsyncIterable<Batch<LookupMatch>>,
): AsyncIterable<readonly LookupResult[]> {
  const [, caller, assuming] = toBackendArguments(backend, options)
  const mapper = dedupeLookupResults(options.includeConditional === true, options.limit !== undefined)
  return paginate(options, backend.defaultConsistency(), (paging) => call({ ...paging, assuming }, caller), mapper)
}

/** `beginCall` validates a call's options and returns the backend. */
export function createStreamingCalls(
  beginCall: (options: Caller, ...keys: readonly string[]) => Backend | Promise<Backend>,
): Pick<Clove, 'lookupResources' | 'lookupSubjects' | 'read' | 'export'> {
  return {
    lookupResources: (resourceType, permission, subject, options = NO_OPTIONS) =>
      lazyStream(async () => {
        const backend = await beginCall(options, ...LOOKUP_OPTION_KEYS, 'within', 'via')
        // `within: undefined` is an error. If it were ignored, the lookup would list every tenant's resources.
        const hasWithin = 'within' in options || options.via !== undefined
        const within = hasWithin
          ? { object: parseObjectRef(options.within as string, 'parent'), via: arrayOrEmpty(options.via, 'via') }
          : undefined
        const query = {
          resourceType,
          permission,
          subject: parseSubjectRef(subject),
          context: toJsonObject(options.context, 'caveat context'),
          within,
        }
        return runLookup(backend, options, (paging, caller) => backend.lookupResources(query, paging, caller))
      }),

    lookupSubjects: (resource, permission, type, options = NO_OPTIONS) =>
      lazyStream(async () => {
        const backend = await beginCall(options, ...LOOKUP_OPTION_KEYS)
        const [, subjectType, subjectRelation = ''] = /^(.*?)(?:#(.+))?$/s.exec(String(type)) ?? []
        const query = {
          resource: parseObjectRef(resource),
          permission,
          subjectType,
          subjectRelation,
          context: toJsonObject(options.context, 'caveat context'),
        }
        return runLookup(backend, options, (paging, caller) => backend.lookupSubjects(query, paging, caller))
      }),

    read: (filter, options = NO_OPTIONS) =>
      lazyStream(async () => {
        const backend = await beginCall(options, 'consistency', 'limit', 'cursor')
        const modelFilter = toModelFilter(filter)
        return paginate(
          options,
          backend.defaultConsistency(),
          (paging) => backend.read(modelFilter, paging, { signal: options.signal }),
          {
            map: toPublicRelationship,
          },
        )
      }),

    export: (options = NO_OPTIONS) =>
      lazyStream(async () => {
        const backend = await beginCall(options, 'consistency')
        return paginate(
          options,
          backend.defaultConsistency(),
          (paging) => backend.export(undefined, paging, { signal: options.signal }),
          { map: toPublicRelationship },
        )
      }),
  }
}
