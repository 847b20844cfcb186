// A LangChain retriever that returns only authorized documents. Unlike the filter and the graph node, it also keeps
// denied documents out of the run's streamed events and checkpoints (see `runIsolated`).

import type { DocumentInterface } from '@langchain/core/documents'
import type { BaseRetriever as Retriever } from '@langchain/core/retrievers'
import type { RunnableConfig, RunnableInterface } from '@langchain/core/runnables'
import { invalidArgumentError } from '../../model/errors.js'
import type { Id, RetrieveOptions, Search } from '../rag/index.js'
import { AsyncLocalStorageProviderSingleton, BaseRetriever, ensureConfig } from './langchain-core.js'
import { type ComponentOptions, resolveSubject, toCallOptions, validateOptions } from './run-config.js'

type Documents = DocumentInterface[]

interface WrapRetrieverOptions extends ComponentOptions {
  /** The retriever to wrap. Its results are filtered, so you may get fewer documents than it found. */
  readonly retriever: Pick<RunnableInterface<string, Documents>, 'invoke'>
}

interface SearchOptions extends ComponentOptions, Pick<RetrieveOptions, 'k' | 'strategy' | 'maxIds' | 'maxFetched'> {
  /** Searches your document store. It may be called several times, to find `k` allowed documents. */
  readonly search: (query: string, request: Parameters<Search<unknown>>[0]) => Promise<Documents> | Documents
}

export interface AuthorizedRetriever extends Retriever {
  /** Returns a copy that uses `subject` for runs that do not name one. */
  withSubject(subject: Id): AuthorizedRetriever
}

/**
 * Runs a search in isolation from the run that requested it.
 *
 * That run's events are often streamed to the user, and its checkpoints are stored, so neither may ever contain an
 * unfiltered document. The search therefore gets a config with no callbacks and no checkpoint keys. The config also
 * replaces the ambient one, so that a retriever or graph nested inside the search cannot reach the outer run.
 */
function runIsolated<T>({ configurable = {}, signal }: RunnableConfig, search: (config: RunnableConfig) => T): T {
  const userEntries = Object.entries(configurable).filter(([key]) => !/^(__pregel_|checkpoint_)/.test(key))
  const config = { configurable: Object.fromEntries(userEntries), signal, callbacks: [] }
  return AsyncLocalStorageProviderSingleton.runWithConfig(config, () => search(config))
}

async function retrieveAuthorized(
  options: WrapRetrieverOptions | SearchOptions,
  query: string,
  config: RunnableConfig,
): Promise<Documents> {
  const subject = resolveSubject(config, options.subject)
  if ('search' in options) {
    const { authorizer, search, subject: _, ...retrieveOptions } = options
    const isolatedSearch: Search<Documents[0]> = (request) => runIsolated(config, () => search(query, request))
    return (await authorizer.retrieve(isolatedSearch, subject, { ...retrieveOptions, ...toCallOptions(config) }))
      .authorizedDocuments
  }
  const documents = await runIsolated(config, (isolatedConfig) => options.retriever.invoke(query, isolatedConfig))
  return (await options.authorizer.filter(documents, subject, toCallOptions(config))).authorizedDocuments
}

/**
 * A retriever that filters its results for the subject of each run.
 *
 * LangChain does not pass a run's config to `_getRelevantDocuments`. So `invoke` makes a copy of the retriever that
 * holds the config, and concurrent runs never share a subject.
 */
class CloveRetriever extends BaseRetriever implements AuthorizedRetriever {
  lc_namespace = ['clovedb', 'retrievers']
  readonly #options: WrapRetrieverOptions | SearchOptions
  readonly #run: RunnableConfig | undefined

  constructor(options: WrapRetrieverOptions | SearchOptions, run?: RunnableConfig) {
    super()
    this.#options = options
    this.#run = run
  }

  override invoke(query: string, config?: RunnableConfig): Promise<Documents> {
    if (this.#run) return super.invoke(query, config)
    const { callbacks, tags, metadata, verbose } = this
    const forRun = new CloveRetriever(this.#options, ensureConfig(config))
    return Object.assign(forRun, { callbacks, tags, metadata, verbose }).invoke(query, config)
  }

  override _getRelevantDocuments(query: string): Promise<Documents> {
    return retrieveAuthorized(this.#options, query, this.#run ?? ensureConfig())
  }

  withSubject(subject: Id): AuthorizedRetriever {
    return new CloveRetriever({ ...this.#options, subject })
  }
}

/** Returns a retriever that yields only the documents that the run's subject may see. */
export function createAuthorizedRetriever(options: WrapRetrieverOptions | SearchOptions): AuthorizedRetriever {
  const hasSearch = typeof (options as SearchOptions)?.search === 'function'
  validateOptions(
    options,
    'subject',
    ...(hasSearch ? ['search', 'k', 'strategy', 'maxIds', 'maxFetched'] : ['retriever']),
  )
  if (!hasSearch && typeof (options as WrapRetrieverOptions).retriever?.invoke !== 'function')
    throw invalidArgumentError('give a `retriever` to wrap, or a `search` function')
  return new CloveRetriever({ ...options })
}
