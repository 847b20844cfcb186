// Loads the parts of `@langchain/core` that this integration uses. It is an optional peer dependency, so it is imported
// dynamically, and a missing package gives an error that says what to install.

import { loadPeerDependency } from '../peer-dependencies/load.js'

const load = <T>(part: () => Promise<T>): Promise<T> =>
  loadPeerDependency('@langchain/core', '`clovedb/langchain`', part)

export const { RunnableLambda, ensureConfig } = await load(() => import('@langchain/core/runnables'))
export const { BaseRetriever } = await load(() => import('@langchain/core/retrievers'))
export const { DynamicStructuredTool } = await load(() => import('@langchain/core/tools'))
export const { AsyncLocalStorageProviderSingleton } = await load(() => import('@langchain/core/singletons'))
