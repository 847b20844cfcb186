// LangGraph support: a state definition for retrieval graphs, and a node that filters the retrieved documents.

import type { DocumentInterface } from '@langchain/core/documents'
import type { RunnableConfig } from '@langchain/core/runnables'
import type { AnnotationRoot, LastValue, StateDefinition } from '@langchain/langgraph'
import { CloveError, invalidArgumentError, quote } from '../../model/errors.js'
import { requireKnownKeys } from '../../model/options.js'
import { tryLoadPeerDependency } from '../peer-dependencies/load.js'
import type { CallOptions, FilterMetrics, Id } from '../rag/index.js'
import { type ComponentOptions, resolveSubject, toCallOptions, validateOptions } from './run-config.js'

/** Plain chains do not need LangGraph, so a missing package is an error only when `createRagState` is called. */
const langGraph = await tryLoadPeerDependency(
  '@langchain/langgraph',
  '`createRagState`',
  () => import('@langchain/langgraph'),
)

type RagChannels = {
  question: LastValue<string>
  subjectId: LastValue<string>
  retrievedDocuments: LastValue<DocumentInterface[]>
  authorizedDocuments: LastValue<DocumentInterface[]>
  authResults: LastValue<FilterMetrics>
  authConfig: LastValue<Omit<CallOptions, 'signal'> | undefined>
  context: LastValue<string>
  answer: LastValue<string>
}

/** Defines the state of a retrieval graph: the standard channels, plus any `extraChannels`. */
export function createRagState<More extends StateDefinition = Record<never, never>>(
  extraChannels?: More,
): AnnotationRoot<RagChannels & More> {
  if (langGraph instanceof CloveError) throw langGraph
  const { Annotation } = langGraph
  const channels: RagChannels = {
    question: Annotation(),
    subjectId: Annotation(),
    retrievedDocuments: Annotation(),
    authorizedDocuments: Annotation(),
    authResults: Annotation(),
    authConfig: Annotation(),
    context: Annotation(),
    answer: Annotation(),
  }
  return Annotation.Root({ ...channels, ...(extraChannels as More) })
}

const STATE_KEYS = {
  documents: 'retrievedDocuments',
  subjectId: 'subjectId',
  authConfig: 'authConfig',
  authorizedDocuments: 'authorizedDocuments',
  authResults: 'authResults',
}

interface NodeOptions extends Pick<ComponentOptions, 'authorizer'> {
  /** Your state's names for the channels that the node reads and writes, where they differ from the defaults. */
  readonly stateKeys?: Partial<typeof STATE_KEYS>
}

/** Returns a graph node that reads the retrieved documents, and writes the allowed documents and the metrics. */
export function createAuthorizationNode(
  options: NodeOptions,
): (state: object, config?: RunnableConfig) => Promise<Record<string, unknown>> {
  const { authorizer, stateKeys = {} } = validateOptions(options, 'stateKeys')
  const keys = { ...STATE_KEYS, ...requireKnownKeys(stateKeys, '`stateKeys`', Object.keys(STATE_KEYS)) }
  return async (state, config) => {
    const values = state as Record<string, unknown>
    const documents = values[keys.documents]
    if (!Array.isArray(documents))
      throw invalidArgumentError(`the state has no list of documents at ${quote(keys.documents)}`)
    // The run's config takes precedence over the state, because other nodes and a resumed thread can write the state.
    const subject = resolveSubject(config, values[keys.subjectId] as Id | undefined)
    const callOptions = { ...(values[keys.authConfig] as CallOptions | undefined), ...toCallOptions(config) }
    const { authorizedDocuments, ...metrics } = await authorizer.filter(documents, subject, callOptions)
    return { [keys.authorizedDocuments]: authorizedDocuments, [keys.authResults]: metrics }
  }
}
