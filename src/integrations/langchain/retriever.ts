import type { DocumentInterface } from '@langchain/core/documents'
import type { BaseRetriever as Retriever } from '@langchain/core/retrievers'
import type { RunnableConfig, RunnableInterface } from '@langchain/core/runnables'
import { invalid } from '../../model/options.js'
import type { Id, RetrieveOptions, Search } from '../rag/index.js'
import { AsyncLocalStorageProviderSingleton, BaseRetriever, ensureConfig } from './langchain-core.js'
import { type ComponentOptions, callOptionsOf, checkOptions, subjectOf } from './run-config.js'

type Found = DocumentInterface[]

interface Wrapping extends ComponentOptions {
  /** What it finds is filtered, so fewer documents may come out than it gave. */
  readonly retriever: Pick<RunnableInterface<string, Found>, 'invoke'>
}

interface Searching extends ComponentOptions, Pick<RetrieveOptions, 'k' | 'strategy' | 'maxIds' | 'maxFetched'> {
  /** Searches a store, so that `k` allowed documents can be found. */
  readonly search: (query: string, request: Parameters<Search<unknown>>[0]) => Promise<Found> | Found
}

export interface AuthorizedRetriever extends Retriever {
  /** A copy, for runs that name no subject of their own. */
  withSubject(subject: Id): AuthorizedRetriever
}

/**
 * Runs a search apart from the run that asked for it. That run's events often go to the user, and its checkpoints are
 * kept; neither may get the unfiltered documents, not even from a retriever or a graph further in.
 */
function apart<T>({ configurable = {}, signal }: RunnableConfig, search: (config: RunnableConfig) => T): T {
  const own = Object.entries(configurable).filter(([key]) => !/^(__pregel_|checkpoint_)/.test(key))
  const config = { configurable: Object.fromEntries(own), signal, callbacks: [] }
  return AsyncLocalStorageProviderSingleton.runWithConfig(config, () => search(config))
}

async function find(options: Wrapping | Searching, query: string, config: RunnableConfig): Promise<Found> {
  const subject = subjectOf(config, options.subject)
  if ('search' in options) {
    const { authorizer, search, subject: _, ...bounds } = options
    const searchApart: Search<Found[0]> = (request) => apart(config, () => search(query, request))
    return (await authorizer.retrieve(searchApart, subject, { ...bounds, ...callOptionsOf(config) }))
      .authorizedDocuments
  }
  const documents = await apart(config, (own) => options.retriever.invoke(query, own))
  return (await options.authorizer.filter(documents, subject, callOptionsOf(config))).authorizedDocuments
}

/** LangChain does not pass a run's config on to `_getRelevantDocuments`, so each run gets a retriever that holds it. */
class CloveRetriever extends BaseRetriever implements AuthorizedRetriever {
  lc_namespace = ['clovedb', 'retrievers']
  readonly #options: Wrapping | Searching
  readonly #run: RunnableConfig | undefined

  constructor(options: Wrapping | Searching, run?: RunnableConfig) {
    super()
    this.#options = options
    this.#run = run
  }

  override invoke(query: string, config?: RunnableConfig): Promise<Found> {
    if (this.#run) return super.invoke(query, config)
    const { callbacks, tags, metadata, verbose } = this
    const forRun = new CloveRetriever(this.#options, ensureConfig(config))
    return Object.assign(forRun, { callbacks, tags, metadata, verbose }).invoke(query, config)
  }

  override _getRelevantDocuments(query: string): Promise<Found> {
    return find(this.#options, query, this.#run ?? ensureConfig())
  }

  withSubject(subject: Id): AuthorizedRetriever {
    return new CloveRetriever({ ...this.#options, subject })
  }
}

/** A retriever that gives only what the run's subject may see. */
export function createAuthorizedRetriever(options: Wrapping | Searching): AuthorizedRetriever {
  const searching = typeof (options as Searching)?.search === 'function'
  checkOptions(options, 'subject', ...(searching ? ['search', 'k', 'strategy', 'maxIds', 'maxFetched'] : ['retriever']))
  if (!searching && typeof (options as Wrapping).retriever?.invoke !== 'function')
    throw invalid('give a `retriever` to wrap, or a `search` function')
  return new CloveRetriever({ ...options })
}
