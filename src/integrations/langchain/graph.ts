import type { DocumentInterface } from '@langchain/core/documents'
import type { RunnableConfig } from '@langchain/core/runnables'
import type { AnnotationRoot, LastValue, StateDefinition } from '@langchain/langgraph'
import { CloveError, quote } from '../../model/errors.js'
import { invalid, onlyKeys } from '../../model/options.js'
import { tryPeer } from '../peer-dependencies/load.js'
import type { CallOptions, FilterMetrics, Id } from '../rag/index.js'
import { type ComponentOptions, callOptionsOf, checkOptions, subjectOf } from './run-config.js'

// Chains need no LangGraph, so its absence is an error only once a state is asked for.
const langGraph = await tryPeer('@langchain/langgraph', '`createRagState`', () => import('@langchain/langgraph'))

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

/** The state of a retrieval graph, with any further channels. */
export function createRagState<More extends StateDefinition = Record<never, never>>(
  more?: More,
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
  return Annotation.Root({ ...channels, ...(more as More) })
}

const STATE_KEYS = {
  documents: 'retrievedDocuments',
  subjectId: 'subjectId',
  authConfig: 'authConfig',
  authorizedDocuments: 'authorizedDocuments',
  authResults: 'authResults',
}

interface NodeOptions extends Pick<ComponentOptions, 'authorizer'> {
  /** The state's own names for what the node reads and writes. */
  readonly stateKeys?: Partial<typeof STATE_KEYS>
}

/** A graph node that reads the retrieved documents, and writes the allowed ones and the metrics. */
export function createAuthorizationNode(
  options: NodeOptions,
): (state: object, config?: RunnableConfig) => Promise<Record<string, unknown>> {
  const { authorizer, stateKeys = {} } = checkOptions(options, 'stateKeys')
  const keys = { ...STATE_KEYS, ...onlyKeys(stateKeys, '`stateKeys`', Object.keys(STATE_KEYS)) }
  return async (state, config) => {
    const values = state as Record<string, unknown>
    const documents = values[keys.documents]
    if (!Array.isArray(documents)) throw invalid(`the state has no list of documents at ${quote(keys.documents)}`)
    // The host's config outranks the state, which other nodes and a resumed thread can write.
    const subject = subjectOf(config, values[keys.subjectId] as Id | undefined)
    const call = { ...(values[keys.authConfig] as CallOptions | undefined), ...callOptionsOf(config) }
    const { authorizedDocuments, ...metrics } = await authorizer.filter(documents, subject, call)
    return { [keys.authorizedDocuments]: authorizedDocuments, [keys.authResults]: metrics }
  }
}
