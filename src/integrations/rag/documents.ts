// Reads resource ids from documents, and builds a filter's result and metrics from the decisions about those ids.

import type { Decision } from './check-ids.js'
import type { AuthorizerOptions, FilterResult } from './types.js'

/**
 * Converts a value to a resource id, or returns undefined if it does not identify exactly one resource. A number beyond
 * 2^53 is not accepted, because it has lost digits and could name a different resource.
 */
export function toResourceId(value: unknown): string | undefined {
  if (typeof value === 'string') return value || undefined
  return typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : undefined
}

export function createIdReader(key: NonNullable<AuthorizerOptions['resourceIdKey']>): (document: unknown) => unknown {
  if (typeof key === 'function') return key as (document: unknown) => unknown
  return (document) => (document as { metadata?: Record<string, unknown> } | undefined)?.metadata?.[key]
}

export function distinctIds(ids: readonly (string | undefined)[]): string[] {
  return [...new Set(ids)].filter((id) => id !== undefined)
}

/**
 * `ids[i]` must be the id of `documents[i]`. A document with no id is dropped, even with `failOpen`, and counted in
 * `totalWithoutId`. An id with no decision is denied.
 */
export function toFilterResult<D>(
  documents: readonly D[],
  ids: readonly (string | undefined)[],
  decisions: ReadonlyMap<string, Decision>,
  checkLatencyMs: number,
): FilterResult<D> {
  const passes = (id: string | undefined): boolean =>
    id !== undefined && (decisions.get(id) === 'allowed' || decisions.get(id) === 'unchecked')
  const authorizedDocuments = documents.filter((_, index) => passes(ids[index]))
  const deniedResourceIds = distinctIds(ids).filter((id) => !passes(id))
  return {
    authorizedDocuments,
    totalRetrieved: documents.length,
    totalAuthorized: authorizedDocuments.length,
    authorizationRate: authorizedDocuments.length / (documents.length || 1),
    deniedResourceIds,
    failedResourceIds: deniedResourceIds.filter((id) => decisions.get(id) === 'failed'),
    totalWithoutId: ids.filter((id) => id === undefined).length,
    checkLatencyMs,
    failedOpen: [...decisions.values()].includes('unchecked'),
  }
}
