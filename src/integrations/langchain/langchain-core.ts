import { loadPeer } from '../peer-dependencies/load.js'

const load = <T>(part: () => Promise<T>): Promise<T> => loadPeer('@langchain/core', '`clovedb/langchain`', part)

export const { RunnableLambda, ensureConfig } = await load(() => import('@langchain/core/runnables'))
export const { BaseRetriever } = await load(() => import('@langchain/core/retrievers'))
export const { DynamicStructuredTool } = await load(() => import('@langchain/core/tools'))
export const { AsyncLocalStorageProviderSingleton } = await load(() => import('@langchain/core/singletons'))
