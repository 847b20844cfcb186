// Implements the `Authorizer` of `clovedb/rag`, which removes the documents that a user may not see from search
// results. It fails closed: only with `failOpen`, and only during an outage, does a document pass without a check.

import { CloveError } from '../../client/index.js'
import { invalidArgumentError, quote } from '../../model/errors.js'
import { requireKnownKeys, requirePositiveInteger } from '../../model/options.js'
import { type Client, checkIds, type Decision, isOutage, isPerResourceError, listAllowed } from './check-ids.js'
import { createIdReader, distinctIds, toFilterResult, toResourceId } from './documents.js'
import { fetchUntilEnough } from './postfilter.js'
import { type AccessQuery, buildQuery, QUERY_KEYS, resolveNames } from './query.js'
import type { Authorizer, AuthorizerOptions, CallOptions, FilterResult, Id, RagLogger } from './types.js'

const DEFAULT_MAX_IDS = 100_000
const DEFAULT_MAX_IDS_FOR_AUTO = 1000
const DEFAULT_MAX_FETCHED = 1000
const CONSOLE_LOGGER: RagLogger = { error: (fields, message) => console.error(`clovedb/rag: ${message}`, fields) }

function copyArray<D>(documents: readonly D[], label: string): D[] {
  // Copy the list, because the caller may change it while its ids are being checked.
  if (Array.isArray(documents)) return [...documents]
  throw invalidArgumentError(`${label} must be an array`)
}

function tooManyIdsError({ subject }: AccessQuery, maxIds: number): CloveError {
  const message = `${quote(subject)} may see more than ${maxIds} resources; raise \`maxIds\`, or filter after the search`
  return new CloveError('resource_exhausted', message)
}

/** Returns an authorizer that filters documents by a subject's permissions. One authorizer can serve many users. */
export function createAuthorizer(options: AuthorizerOptions): Authorizer {
  const knownKeys = ['client', 'resourceIdKey', 'failOpen', 'logger', ...QUERY_KEYS]
  const settings = { ...requireKnownKeys(options, 'the options', knownKeys) }
  const client = settings.client as Client
  const { resourceIdKey = 'resource_id', failOpen = false, logger = CONSOLE_LOGGER } = settings
  if (typeof client?.checkMany !== 'function')
    throw invalidArgumentError('`client` must come from `await open()` or `connect()`')
  if (!['string', 'function'].includes(typeof resourceIdKey))
    throw invalidArgumentError('`resourceIdKey` is a name or a function')
  // The string "false", as read from an environment variable, is truthy and must not turn this on.
  if (typeof failOpen !== 'boolean') throw invalidArgumentError('`failOpen` must be true or false')
  // Reject an invalid type or permission name here, instead of on the first call.
  resolveNames(settings)
  const readDocumentId = createIdReader(resourceIdKey)

  const toQuery = (subject: Id, callOptions: CallOptions, ...keys: string[]): AccessQuery =>
    buildQuery(settings, subject, requireKnownKeys(callOptions, 'the options', [...QUERY_KEYS, 'signal', ...keys]))

  async function filterDocuments<D>(documents: D[], readId: (document: D) => unknown, query: AccessQuery) {
    const startedAt = performance.now()
    const { options: _, ...logFields } = query
    const ids = Array.from(documents, (document) => toResourceId(readId(document)))
    const logFailOpen = ({ message: cause }: CloveError): void =>
      logger.error({ ...logFields, cause }, 'FAILING OPEN: documents are let through without a permission check')
    const decisions = await checkIds(client, query, distinctIds(ids), failOpen ? logFailOpen : undefined)
    const result: FilterResult<D> = toFilterResult(documents, ids, decisions, performance.now() - startedAt)
    const { authorizedDocuments: _documents, ...metrics } = result
    logger.debug?.({ ...logFields, ...metrics }, 'filtered documents')
    return result
  }

  const authorizer: Authorizer = {
    filter: async (documents, subject, callOptions = {}) =>
      filterDocuments(copyArray(documents, 'documents'), readDocumentId, toQuery(subject, callOptions)),

    filterIds: async (ids, subject, callOptions = {}) =>
      filterDocuments(copyArray(ids, 'ids'), (id) => id, toQuery(subject, callOptions)),

    can: async (id, subject, callOptions) =>
      (await authorizer.filterIds([id], subject, callOptions)).totalAuthorized === 1,

    async allowedIds(subject, callOptions = {}) {
      const query = toQuery(subject, callOptions, 'maxIds')
      const maxIds = requirePositiveInteger('maxIds', callOptions.maxIds ?? DEFAULT_MAX_IDS)
      const ids = await listAllowed(client, query, maxIds)
      if (!ids) throw tooManyIdsError(query, maxIds)
      return ids
    },

    async retrieve(search, subject, callOptions = {}) {
      const query = toQuery(subject, callOptions, 'k', 'strategy', 'maxIds', 'maxFetched')
      const { strategy = 'auto', signal } = callOptions
      if (!['auto', 'pre', 'post'].includes(strategy))
        throw invalidArgumentError("`strategy` is 'auto', 'pre' or 'post'")
      const k = requirePositiveInteger('k', callOptions.k ?? 4)
      const maxIds = requirePositiveInteger(
        'maxIds',
        callOptions.maxIds ?? (strategy === 'pre' ? DEFAULT_MAX_IDS : DEFAULT_MAX_IDS_FOR_AUTO),
      )
      const maxFetched = requirePositiveInteger(
        'maxFetched',
        callOptions.maxFetched ?? Math.max(k, DEFAULT_MAX_FETCHED),
      )
      const searchTop = async (limit: number, ids?: string[]) =>
        copyArray(await search({ limit, signal, ...(ids && { ids }) }), 'what the search gives')
      const postfilter = () =>
        fetchUntilEnough(async (limit) => filterDocuments(await searchTop(limit), readDocumentId, query), k, maxFetched)
      if (strategy === 'post') return postfilter()

      // `pre` and `auto` both start by listing the allowed ids. If there are more than `maxIds`, the list is undefined:
      // `pre` then fails, and `auto` uses the postfilter instead.
      const startedAt = performance.now()
      let allowed: string[] | undefined
      try {
        allowed = await listAllowed(client, query, maxIds)
      } catch (error) {
        // The postfilter checks each document separately, so it can fail open, or deny only the document that fails.
        if ((failOpen && isOutage(error, query)) || (strategy === 'auto' && isPerResourceError(error)))
          return postfilter()
        throw error
      }
      if (!allowed && strategy === 'pre') throw tooManyIdsError(query, maxIds)
      if (!allowed) return postfilter()
      const checkLatencyMs = performance.now() - startedAt
      const decisions = new Map<string, Decision>(allowed.map((id) => [id, 'allowed']))
      // Many document stores treat an empty list of ids as no filter, so the search is skipped in that case. Some
      // ignore a filter that they do not understand, so the results are still compared with the allowed ids.
      const found = allowed.length > 0 ? await searchTop(k, allowed) : []
      const ids = found.map((document) => toResourceId(readDocumentId(document)))
      const result = toFilterResult(found, ids, decisions, checkLatencyMs)
      const authorizedDocuments = result.authorizedDocuments.slice(0, k)
      return { ...result, authorizedDocuments, strategy: 'pre', reachedBound: false }
    },
  }
  return authorizer
}
