import type { Decision } from './check-ids.js'
import type { AuthorizerOptions, FilterResult } from './types.js'

/** Undefined for a value that names no one resource. A number past 2^53 has lost digits, and may name another. */
export function idText(value: unknown): string | undefined {
  if (typeof value === 'string') return value || undefined
  return typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : undefined
}

export function idReader(key: NonNullable<AuthorizerOptions['resourceIdKey']>): (document: unknown) => unknown {
  if (typeof key === 'function') return key as (document: unknown) => unknown
  return (document) => (document as { metadata?: Record<string, unknown> } | undefined)?.metadata?.[key]
}

export function distinct(ids: readonly (string | undefined)[]): string[] {
  return [...new Set(ids)].filter((id) => id !== undefined)
}

/** `ids` has each document's id at the document's index. */
export function resultOf<D>(
  documents: readonly D[],
  ids: readonly (string | undefined)[],
  decisions: ReadonlyMap<string, Decision>,
  checkLatencyMs: number,
): FilterResult<D> {
  const passes = (id: string | undefined): boolean =>
    id !== undefined && (decisions.get(id) === 'allowed' || decisions.get(id) === 'unchecked')
  const authorizedDocuments = documents.filter((_, index) => passes(ids[index]))
  const deniedResourceIds = distinct(ids).filter((id) => !passes(id))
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
