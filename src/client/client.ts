import { type Caller, throwIfAbandoned } from '../engine/scheduler.js'
import { DEFAULT_SETTINGS } from '../engine/settings.js'
import { validateCheck } from '../engine/read/validate-queries.js'
import type { CheckQuestion } from '../evaluate/query.js'
import { CloveError } from '../model/errors.js'
import { invalid, onlyKeys } from '../model/options.js'
import type { Update } from '../model/relationship.js'
import {
  conditionsFrom,
  filterFrom,
  jsonFrom,
  limitFrom,
  listOf,
  objectFrom,
  relationshipFrom,
  subjectFrom,
} from './arguments.js'
import type { Backend } from './backend.js'
import { importOverConflicts, inBatches } from './import.js'
import { listings } from './streaming-calls.js'
import { ASK_KEYS, asking, NO_OPTIONS } from './query-options.js'
import { changeOf, verdictOf } from './results.js'
import type { SchemaTypes } from './schema-types.js'
import type { BulkResult, Change, Clove, Question, WatchOptions } from './types.js'

const CONDITION_KEYS = ['preconditions', 'metadata']
const OPERATIONS = ['create', 'touch', 'delete'] as const
/** The size of a context is for the database to judge, as a server may have its own limit. */
const FORM_ONLY = { ...DEFAULT_SETTINGS, maxRequestContextBytes: Number.POSITIVE_INFINITY }

function questionFrom(resource: string, permission: string, subject: string, context?: object): CheckQuestion {
  return {
    resource: objectFrom(resource),
    permission,
    subject: subjectFrom(subject),
    context: jsonFrom(context, 'caveat context'),
  }
}

function orFailure<T>(make: () => T): T | CloveError {
  try {
    return make()
  } catch (error) {
    if (error instanceof CloveError) return error
    throw error
  }
}

/** The public interface over any backend. Its methods need no `this`, so they can be passed around. */
export function createClient(opening: Backend | Promise<Backend>): Clove {
  let opened = opening instanceof Promise ? undefined : opening
  let closing: Promise<void> | undefined
  /** Watches that are finding their starting point. Writes wait for them, so that a watch sees all that follow it. */
  let watchesStarting: Promise<unknown> | undefined

  /** Checks a call's options, and gives the backend: at once, if it is there. */
  function begin(options: Caller, ...keys: readonly string[]): Backend | Promise<Backend> {
    if (closing) throw new CloveError('closed', 'the client has been closed')
    if (options !== NO_OPTIONS) throwIfAbandoned(onlyKeys(options, 'the options', [...keys, 'signal']))
    return opened ?? Promise.resolve(opening).then((backend) => (opened = backend))
  }

  async function beginWrite(options: Caller, ...keys: readonly string[]): Promise<Backend> {
    const backend = await begin(options, ...keys)
    await watchesStarting
    return backend
  }

  async function* changesAfter(
    start: Promise<string | undefined>,
    options: WatchOptions<SchemaTypes>,
  ): AsyncIterable<Change> {
    const { checkpoints = false, signal } = options
    try {
      const after = await start
      const request = {
        after,
        filters: listOf(options.filters, 'filters').map(filterFrom),
        schemaEvents: true,
        checkpoints,
      }
      for await (const events of (await begin(NO_OPTIONS)).watch(request, { signal })) {
        for (const event of events) if (checkpoints || event.kind !== 'checkpoint') yield changeOf(event)
      }
    } catch (error) {
      if (!closing) throw error
    }
  }

  const client: Clove = {
    async writeSchema(text, options = NO_OPTIONS) {
      if (typeof text !== 'string') throw invalid('a schema must be a string')
      return { token: await (await beginWrite(options)).writeSchema(text, options) }
    },

    async readSchema(options = NO_OPTIONS) {
      return (await (await begin(options)).readSchema(options)).value
    },

    async write(changes, options = NO_OPTIONS) {
      onlyKeys(changes, 'a write', [...OPERATIONS, ...CONDITION_KEYS])
      const updates = OPERATIONS.flatMap((operation) =>
        listOf(changes[operation], operation).map(
          (input): Update => ({ operation, relationship: relationshipFrom(input) }),
        ),
      )
      const request = { updates, ...conditionsFrom(changes) }
      return { token: await (await beginWrite(options)).write(request, options) }
    },

    async delete(filter, options = NO_OPTIONS) {
      const request = {
        filter: filterFrom(filter),
        limit: limitFrom(options.limit),
        allowPartial: options.allowPartial === true,
        ...conditionsFrom(options),
      }
      const backend = await beginWrite(options, ...CONDITION_KEYS, 'limit', 'allowPartial')
      const { value, token } = await backend.delete(request, { signal: options.signal })
      return { ...value, token }
    },

    async deleteObject(object, options = NO_OPTIONS) {
      const request = { object: objectFrom(object, 'object'), ...conditionsFrom(options) }
      const { value, token } = await (await beginWrite(options, ...CONDITION_KEYS)).deleteObject(request, {
        signal: options.signal,
      })
      return { count: value, token }
    },

    async import(relationships, options = NO_OPTIONS) {
      const backend = await beginWrite(options, 'onConflict')
      const { onConflict = 'fail', signal } = options
      const iterable =
        typeof relationships === 'object' &&
        relationships !== null &&
        (Symbol.iterator in relationships || Symbol.asyncIterator in relationships)
      if (!iterable) throw invalid('an import takes an array, an iterable or an async iterable of relationships')
      const batches = inBatches(relationships, relationshipFrom)
      if (onConflict === 'fail') return { written: await backend.import(batches, { signal }), skipped: 0 }
      if (onConflict !== 'skip' && onConflict !== 'touch') throw invalid("`onConflict` is 'fail', 'skip' or 'touch'")
      return importOverConflicts(backend, batches, onConflict, { signal })
    },

    async can(resource, permission, subject, options) {
      return (await client.check(resource, permission, subject, options)).result === 'yes'
    },

    async check(resource, permission, subject, options = NO_OPTIONS) {
      const pending = begin(options, ...ASK_KEYS)
      const question = questionFrom(resource, permission, subject, options.context)
      const backend = pending instanceof Promise ? await pending : pending
      const { value, token } = await backend.check(question, ...asking(backend, options))
      const { result, missing } = verdictOf(value)
      return { result, missing, token }
    },

    async checkMany(questions, options = NO_OPTIONS) {
      const backend = await begin(options, ...ASK_KEYS)
      const formed = (question: Question): CheckQuestion => {
        const {
          resource,
          permission,
          subject,
          context = options.context,
        } = onlyKeys(question, 'a question', ['resource', 'permission', 'subject', 'context'])
        const made = questionFrom(resource, permission, subject, context)
        validateCheck(made, FORM_ONLY)
        return made
      }
      const all = listOf(questions, 'questions').map((question) => orFailure(() => formed(question)))
      const { value, token } = await backend.checkMany(
        all.filter((each): each is CheckQuestion => !(each instanceof CloveError)),
        ...asking(backend, options),
      )
      let answered = 0
      return all.map((each): BulkResult => {
        const outcome = each instanceof CloveError ? each : value[answered++]
        return outcome instanceof CloveError ? { result: 'error', error: outcome } : { ...verdictOf(outcome), token }
      })
    },

    async explain(resource, permission, subject, options = NO_OPTIONS) {
      const backend = await begin(options, ...ASK_KEYS)
      const { value, token } = await backend.explain(
        questionFrom(resource, permission, subject, options.context),
        ...asking(backend, options),
      )
      return { ...value, token }
    },

    async permissions(resource, subject, options = NO_OPTIONS) {
      const backend = await begin(options, ...ASK_KEYS)
      const { value, token } = await backend.listPermissions(
        questionFrom(resource, '', subject, options.context),
        ...asking(backend, options),
      )
      return {
        granted: value.filter(({ answer }) => answer.kind === 'yes').map(({ id }) => id),
        conditional: value.flatMap(({ id, answer }) =>
          answer.kind === 'conditional' ? { permission: id, missing: answer.missing } : [],
        ),
        token,
      }
    },

    ...listings(begin),

    watch(options = NO_OPTIONS) {
      const findStart = async (): Promise<string | undefined> => {
        const backend = await begin(options, 'after', 'filters', 'checkpoints')
        return options.after ?? backend.head({ signal: options.signal })
      }
      const start = findStart()
      watchesStarting = Promise.allSettled([watchesStarting, start]).then(() => undefined)
      return changesAfter(start, options)
    },

    close() {
      closing ??= Promise.resolve(opening).then(
        async (backend) => {
          // Writes that were asked for before this call are still on their way to the backend.
          await watchesStarting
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
