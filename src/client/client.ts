// Implements the public `Clove` interface on top of a `Backend`. It validates arguments and converts results in one
// place, so an embedded database and a remote server are used in the same way. Lookups, reads and exports are in
// streaming-calls.ts.

import { validateCheck } from '../engine/read/validate-queries.js'
import { type Caller, throwIfCancelled } from '../engine/scheduler.js'
import { DEFAULT_SETTINGS } from '../engine/settings.js'
import type { CheckQuery } from '../evaluate/query.js'
import { CloveError, invalidArgumentError } from '../model/errors.js'
import { requireKnownKeys } from '../model/options.js'
import type { Update } from '../model/relationship.js'
import {
  arrayOrEmpty,
  parseObjectRef,
  parseSubjectRef,
  toJsonObject,
  toModelFilter,
  toModelRelationship,
  toWriteConditions,
  validateLimit,
} from './arguments.js'
import type { Backend } from './backend.js'
import { importWithConflicts, inBatches } from './import.js'
import { NO_OPTIONS, QUERY_OPTION_KEYS, toBackendArguments } from './query-options.js'
import { toChange, toVerdict } from './results.js'
import type { SchemaTypes } from './schema-types.js'
import { createStreamingCalls } from './streaming-calls.js'
import type { BulkResult, Change, Clove, Question, WatchOptions } from './types.js'

const CONDITION_KEYS = ['preconditions', 'metadata']
const OPERATIONS = ['create', 'touch', 'delete'] as const
/** Leaves the size of a caveat context to the database to check, because a server may have its own limit. */
const SYNTAX_ONLY_SETTINGS = { ...DEFAULT_SETTINGS, maxRequestContextBytes: Number.POSITIVE_INFINITY }

function toCheckQuery(resource: string, permission: string, subject: string, context?: object): CheckQuery {
  return {
    resource: parseObjectRef(resource),
    permission,
    subject: parseSubjectRef(subject),
    context: toJsonObject(context, 'caveat context'),
  }
}

function resultOrError<T>(compute: () => T): T | CloveError {
  try {
    return compute()
  } catch (error) {
    if (error instanceof CloveError) return error
    throw error
  }
}

/**
 * Returns a client for a backend, which may still be loading. The client's methods do not use `this`, so they can be
 * destructured and passed around.
 */
export function createClient(backendOrPromise: Backend | Promise<Backend>): Clove {
  let openedBackend = backendOrPromise instanceof Promise ? undefined : backendOrPromise
  let closing: Promise<void> | undefined
  /**
   * Settles when every watch has found its start revision. Writes wait for it, so that a watch sees every write that is
   * made after the call to `watch`.
   */
  let pendingWatchStarts: Promise<unknown> | undefined

  /**
   * Validates a call's options, of which `keys` and `signal` are allowed, and returns the backend. The result is a
   * promise only while the backend is still loading, so that `check` can skip an await.
   */
  function beginCall(options: Caller, ...keys: readonly string[]): Backend | Promise<Backend> {
    if (closing) throw new CloveError('closed', 'the client has been closed')
    if (options !== NO_OPTIONS) throwIfCancelled(requireKnownKeys(options, 'the options', [...keys, 'signal']))
    return openedBackend ?? Promise.resolve(backendOrPromise).then((backend) => (openedBackend = backend))
  }

  async function beginWrite(options: Caller, ...keys: readonly string[]): Promise<Backend> {
    const backend = await beginCall(options, ...keys)
    await pendingWatchStarts
    return backend
  }

  async function* streamChanges(
    startToken: Promise<string | undefined>,
    options: WatchOptions<SchemaTypes>,
  ): AsyncIterable<Change> {
    const { checkpoints = false, signal } = options
    try {
      const after = await startToken
      const request = {
        after,
        filters: arrayOrEmpty(options.filters, 'filters').map(toModelFilter),
        schemaEvents: true,
        checkpoints,
      }
      for await (const events of (await beginCall(NO_OPTIONS)).watch(request, { signal })) {
        for (const event of events) if (checkpoints || event.kind !== 'checkpoint') yield toChange(event)
      }
    } catch (error) {
      // Closing the client ends a watch without an error.
      if (!closing) throw error
    }
  }

  const client: Clove = {
    async writeSchema(text, options = NO_OPTIONS) {
      if (typeof text !== 'string') throw invalidArgumentError('a schema must be a string')
      return { token: await (await beginWrite(options)).writeSchema(text, options) }
    },

    async readSchema(options = NO_OPTIONS) {
      return (await (await beginCall(options)).readSchema(options)).value
    },

    async write(changes, options = NO_OPTIONS) {
      requireKnownKeys(changes, 'a write', [...OPERATIONS, ...CONDITION_KEYS])
      const updates = OPERATIONS.flatMap((operation) =>
        arrayOrEmpty(changes[operation], operation).map(
          (input): Update => ({ operation, relationship: toModelRelationship(input) }),
        ),
      )
      const request = { updates, ...toWriteConditions(changes) }
      return { token: await (await beginWrite(options)).write(request, options) }
    },

    async delete(filter, options = NO_OPTIONS) {
      const request = {
        filter: toModelFilter(filter),
        limit: validateLimit(options.limit),
        allowPartial: options.allowPartial === true,
        ...toWriteConditions(options),
      }
      const backend = await beginWrite(options, ...CONDITION_KEYS, 'limit', 'allowPartial')
      const { value, token } = await backend.delete(request, { signal: options.signal })
      return { ...value, token }
    },

    async deleteObject(object, options = NO_OPTIONS) {
      const request = { object: parseObjectRef(object, 'object'), ...toWriteConditions(options) }
      const { value, token } = await (await beginWrite(options, ...CONDITION_KEYS)).deleteObject(request, {
        signal: options.signal,
      })
      return { count: value, token }
    },

    async import(relationships, options = NO_OPTIONS) {
      const backend = await beginWrite(options, 'onConflict')
      const { onConflict = 'fail', signal } = options
      const isIterable =
        typeof relationships === 'object' &&
        relationships !== null &&
        (Symbol.iterator in relationships || Symbol.asyncIterator in relationships)
      if (!isIterable)
        throw invalidArgumentError('an import takes an array, an iterable or an async iterable of relationships')
      const batches = inBatches(relationships, toModelRelationship)
      if (onConflict === 'fail') return { written: await backend.import(batches, { signal }), skipped: 0 }
      if (onConflict !== 'skip' && onConflict !== 'touch')
        throw invalidArgumentError("`onConflict` is 'fail', 'skip' or 'touch'")
      return importWithConflicts(backend, batches, onConflict, { signal })
    },

    async can(resource, permission, subject, options) {
      return (await client.check(resource, permission, subject, options)).result === 'yes'
    },

    async check(resource, permission, subject, options = NO_OPTIONS) {
      const pending = beginCall(options, ...QUERY_OPTION_KEYS)
      const query = toCheckQuery(resource, permission, subject, options.context)
      const backend = pending instanceof Promise ? await pending : pending
      const { value, token } = await backend.check(query, ...toBackendArguments(backend, options))
      const { result, missing } = toVerdict(value)
      return { result, missing, token }
    },

    async checkMany(queries, options = NO_OPTIONS) {
      const backend = await beginCall(options, ...QUERY_OPTION_KEYS)
      const toValidQuery = (query: Question): CheckQuery => {
        const {
          resource,
          permission,
          subject,
          context = options.context,
        } = requireKnownKeys(query, 'a question', ['resource', 'permission', 'subject', 'context'])
        const checkQuery = toCheckQuery(resource, permission, subject, context)
        validateCheck(checkQuery, SYNTAX_ONLY_SETTINGS)
        return checkQuery
      }
      // An invalid query gets its own error and is not sent, so that it cannot fail the whole request.
      const queriesOrErrors = arrayOrEmpty(queries, 'questions').map((query) =>
        resultOrError(() => toValidQuery(query)),
      )
      const { value, token } = await backend.checkMany(
        queriesOrErrors.filter((each): each is CheckQuery => !(each instanceof CloveError)),
        ...toBackendArguments(backend, options),
      )
      let answerIndex = 0
      return queriesOrErrors.map((each): BulkResult => {
        const outcome = each instanceof CloveError ? each : value[answerIndex++]
        return outcome instanceof CloveError ? { result: 'error', error: outcome } : { ...toVerdict(outcome), token }
      })
    },

    async explain(resource, permission, subject, options = NO_OPTIONS) {
      const backend = await beginCall(options, ...QUERY_OPTION_KEYS)
      const { value, token } = await backend.explain(
        toCheckQuery(resource, permission, subject, options.context),
        ...toBackendArguments(backend, options),
      )
      return { ...value, token }
    },

    async permissions(resource, subject, options = NO_OPTIONS) {
      const backend = await beginCall(options, ...QUERY_OPTION_KEYS)
      const { value, token } = await backend.listPermissions(
        toCheckQuery(resource, '', subject, options.context),
        ...toBackendArguments(backend, options),
      )
      return {
        granted: value.filter(({ answer }) => answer.kind === 'yes').map(({ id }) => id),
        conditional: value.flatMap(({ id, answer }) =>
          answer.kind === 'conditional' ? { permission: id, missing: answer.missing } : [],
        ),
        token,
      }
    },

    ...createStreamingCalls(beginCall),

    watch(options = NO_OPTIONS) {
      const findStartToken = async (): Promise<string | undefined> => {
        const backend = await beginCall(options, 'after', 'filters', 'checkpoints')
        return options.after ?? backend.headToken({ signal: options.signal })
      }
      const startToken = findStartToken()
      pendingWatchStarts = Promise.allSettled([pendingWatchStarts, startToken]).then(() => undefined)
      return streamChanges(startToken, options)
    },

    close() {
      closing ??= Promise.resolve(backendOrPromise).then(
        async (backend) => {
          // Let writes that were started before `close` reach the backend first.
          await pendingWatchStarts
          await new Promise(setImmediate)
          await backend.close()
        },
        () => {},
      )
      return closing
    },
  }
  return client
}
