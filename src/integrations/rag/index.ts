// The entry point `clovedb/rag`: permission filtering for retrieval-augmented generation, with no framework. Everything
// exported here is public API and must stay compatible.

export { createAuthorizer } from './authorizer.js'
export type {
  Authorizer,
  AuthorizerOptions,
  CallOptions,
  FilterMetrics,
  FilterResult,
  Id,
  RetrieveOptions,
  RetrieveResult,
  Search,
} from './types.js'
