// The entry point `clovedb/langchain`: adapts the authorizer of `clovedb/rag` to LangChain.js and LangGraph.js.
// Everything exported here is public API and must stay compatible.

export { createAuthorizationFilter } from './filter.js'
export { createAuthorizationNode, createRagState } from './graph.js'
export { createAuthorizedRetriever } from './retriever.js'
export { createBulkPermissionTool, createPermissionTool } from './tools.js'
