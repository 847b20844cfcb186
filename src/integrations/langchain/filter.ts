// A LangChain runnable that removes unauthorized documents from a list, for use after a retriever in a chain.

import type { DocumentInterface } from '@langchain/core/documents'
import type { Runnable, RunnableConfig } from '@langchain/core/runnables'
import type { FilterResult } from '../rag/index.js'
import { RunnableLambda } from './langchain-core.js'
import { type ComponentOptions, resolveSubject, toCallOptions, validateOptions } from './run-config.js'

type Input<D> = D[] | { documents: D[] } | { docs: D[] }

/**
 * Returns a runnable that keeps only the documents that the run's subject may see. It has no state between runs, so one
 * chain can serve many users.
 */
export function createAuthorizationFilter<D = DocumentInterface>(
  options: ComponentOptions & { readonly returnMetrics?: false },
): Runnable<Input<D>, D[]>
export function createAuthorizationFilter<D = DocumentInterface>(
  options: ComponentOptions & { readonly returnMetrics: true },
): Runnable<Input<D>, FilterResult<D>>
export function createAuthorizationFilter<D>(
  options: ComponentOptions & { readonly returnMetrics?: boolean },
): Runnable<Input<D>, D[] | FilterResult<D>> {
  const { authorizer, subject, returnMetrics } = validateOptions(options, 'subject', 'returnMetrics')
  return RunnableLambda.from(async (input: Input<D>, config: RunnableConfig) => {
    const { documents, docs }: { documents?: D[]; docs?: D[] } = Array.isArray(input) ? { docs: input } : { ...input }
    const list = (documents ?? docs) as D[]
    const result = await authorizer.filter(list, resolveSubject(config, subject), toCallOptions(config))
    return returnMetrics ? result : result.authorizedDocuments
  }).withConfig({ runName: 'AuthorizationFilter' })
}
