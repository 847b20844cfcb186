import type { DocumentInterface } from '@langchain/core/documents'
import type { Runnable, RunnableConfig } from '@langchain/core/runnables'
import type { FilterResult } from '../rag/index.js'
import { RunnableLambda } from './langchain-core.js'
import { type ComponentOptions, callOptionsOf, checkOptions, subjectOf } from './run-config.js'

type Input<D> = D[] | { documents: D[] } | { docs: D[] }

/** A step that keeps the documents that the run's subject may see. It holds nothing between runs. */
export function createAuthorizationFilter<D = DocumentInterface>(
  options: ComponentOptions & { readonly returnMetrics?: false },
): Runnable<Input<D>, D[]>
export function createAuthorizationFilter<D = DocumentInterface>(
  options: ComponentOptions & { readonly returnMetrics: true },
): Runnable<Input<D>, FilterResult<D>>
export function createAuthorizationFilter<D>(
  options: ComponentOptions & { readonly returnMetrics?: boolean },
): Runnable<Input<D>, D[] | FilterResult<D>> {
  const { authorizer, subject, returnMetrics } = checkOptions(options, 'subject', 'returnMetrics')
  return RunnableLambda.from(async (input: Input<D>, config: RunnableConfig) => {
    const { documents, docs }: { documents?: D[]; docs?: D[] } = Array.isArray(input) ? { docs: input } : { ...input }
    const list = (documents ?? docs) as D[]
    const result = await authorizer.filter(list, subjectOf(config, subject), callOptionsOf(config))
    return returnMetrics ? result : result.authorizedDocuments
  }).withConfig({ runName: 'AuthorizationFilter' })
}
