import { CloveError } from '../../client/index.js'
import { quote } from '../../model/errors.js'
import { invalid, onlyKeys, positiveWhole } from '../../model/options.js'
import { type Client, type Decision, decide, isOfOneResource, isOutage, listAllowed } from './check-ids.js'
import { distinct, idReader, idText, resultOf } from './documents.js'
import { fetchUntilEnough } from './postfilter.js'
import { ASKING_KEYS, namesOf, type Question, questionOf } from './query.js'
import type { Authorizer, AuthorizerOptions, CallOptions, FilterResult, Id, RagLogger } from './types.js'

const MOST_LISTED_IDS = 100_000
const MOST_IDS_FOR_AUTO = 1000
const MOST_FETCHED = 1000
const CONSOLE: RagLogger = { error: (fields, message) => console.error(`clovedb/rag: ${message}`, fields) }

function arrayOf<D>(documents: readonly D[], role: string): D[] {
  // A copy, as the caller may change the list while its ids are being checked.
  if (Array.isArray(documents)) return [...documents]
  throw invalid(`${role} must be an array`)
}

function tooManyIds({ subject }: Question, most: number): CloveError {
  const fault = `${quote(subject)} may see more than ${most} resources; raise \`maxIds\`, or filter after the search`
  return new CloveError('resource_exhausted', fault)
}

export function createAuthorizer(options: AuthorizerOptions): Authorizer {
  const known = ['client', 'resourceIdKey', 'failOpen', 'logger', ...ASKING_KEYS]
  const settings = { ...onlyKeys(options, 'the options', known) }
  const client = settings.client as Client
  const { resourceIdKey = 'resource_id', failOpen = false, logger = CONSOLE } = settings
  if (typeof client?.checkMany !== 'function') throw invalid('`client` must come from `await open()` or `connect()`')
  if (!['string', 'function'].includes(typeof resourceIdKey)) throw invalid('`resourceIdKey` is a name or a function')
  // The text `false`, from a variable, must not switch it on.
  if (typeof failOpen !== 'boolean') throw invalid('`failOpen` must be true or false')
  namesOf(settings)
  const idOf = idReader(resourceIdKey)

  const ask = (subject: Id, call: CallOptions, ...keys: string[]): Question =>
    questionOf(settings, subject, onlyKeys(call, 'the options', [...ASKING_KEYS, 'signal', ...keys]))

  async function filterBy<D>(documents: D[], read: (document: D) => unknown, question: Question) {
    const startedAt = performance.now()
    const { options: _, ...asked } = question
    const ids = Array.from(documents, (document) => idText(read(document)))
    const announce = ({ message: cause }: CloveError): void =>
      logger.error({ ...asked, cause }, 'FAILING OPEN: documents are let through without a permission check')
    const decisions = await decide(client, question, distinct(ids), failOpen ? announce : undefined)
    const result: FilterResult<D> = resultOf(documents, ids, decisions, performance.now() - startedAt)
    const { authorizedDocuments: _documents, ...metrics } = result
    logger.debug?.({ ...asked, ...metrics }, 'filtered documents')
    return result
  }

  const authorizer: Authorizer = {
    filter: async (documents, subject, call = {}) =>
      filterBy(arrayOf(documents, 'documents'), idOf, ask(subject, call)),

    filterIds: async (ids, subject, call = {}) => filterBy(arrayOf(ids, 'ids'), (id) => id, ask(subject, call)),

    can: async (id, subject, call) => (await authorizer.filterIds([id], subject, call)).totalAuthorized === 1,

    async allowedIds(subject, call = {}) {
      const question = ask(subject, call, 'maxIds')
      const most = positiveWhole('maxIds', call.maxIds ?? MOST_LISTED_IDS)
      const ids = await listAllowed(client, question, most)
      if (!ids) throw tooManyIds(question, most)
      return ids
    },

    async retrieve(search, subject, call = {}) {
      const question = ask(subject, call, 'k', 'strategy', 'maxIds', 'maxFetched')
      const { strategy = 'auto', signal } = call
      if (!['auto', 'pre', 'post'].includes(strategy)) throw invalid("`strategy` is 'auto', 'pre' or 'post'")
      const k = positiveWhole('k', call.k ?? 4)
      const maxIds = positiveWhole('maxIds', call.maxIds ?? (strategy === 'pre' ? MOST_LISTED_IDS : MOST_IDS_FOR_AUTO))
      const maxFetched = positiveWhole('maxFetched', call.maxFetched ?? Math.max(k, MOST_FETCHED))
      const top = async (limit: number, ids?: string[]) =>
        arrayOf(await search({ limit, signal, ...(ids && { ids }) }), 'what the search gives')
      const postFilter = () =>
        fetchUntilEnough(async (limit) => filterBy(await top(limit), idOf, question), k, maxFetched)
      if (strategy === 'post') return postFilter()

      const startedAt = performance.now()
      let allowed: string[] | undefined
      try {
        allowed = await listAllowed(client, question, maxIds)
      } catch (error) {
        if ((failOpen && isOutage(error, question)) || (strategy === 'auto' && isOfOneResource(error)))
          return postFilter()
        throw error
      }
      if (!allowed && strategy === 'pre') throw tooManyIds(question, maxIds)
      if (!allowed) return postFilter()
      const checkLatencyMs = performance.now() - startedAt
      const decisions = new Map<string, Decision>(allowed.map((id) => [id, 'allowed']))
      // Many stores take an empty list for no filter at all, and some ignore a filter that they do not understand.
      const found = allowed.length > 0 ? await top(k, allowed) : []
      const ids = found.map((document) => idText(idOf(document)))
      const result = resultOf(found, ids, decisions, checkLatencyMs)
      const authorizedDocuments = result.authorizedDocuments.slice(0, k)
      return { ...result, authorizedDocuments, strategy: 'pre', reachedBound: false }
    },
  }
  return authorizer
}
