// Combines an authorizer's defaults, one call's options and a subject into a validated query.

import { type AskOptions, ref } from '../../client/index.js'
import { invalidArgumentError, quote } from '../../model/errors.js'
import { RELATION_NAME, requireName, TYPE_NAME } from '../../model/names.js'
import type { CallOptions, Id, QueryOptions } from './types.js'

export const QUERY_KEYS = ['resourceType', 'subjectType', 'permission', 'context', 'consistency']

/** Asks whether one subject has a permission on resources of one type. */
export interface AccessQuery {
  readonly resourceType: string
  readonly permission: string
  readonly subject: string
  readonly options: AskOptions
}

export function resolveNames(
  defaults: QueryOptions,
  callOptions: QueryOptions = {},
): Record<'resourceType' | 'subjectType' | 'permission', string> {
  const resourceType = callOptions.resourceType ?? defaults.resourceType ?? 'document'
  const subjectType = callOptions.subjectType ?? defaults.subjectType ?? 'user'
  const permission = callOptions.permission ?? defaults.permission ?? 'view'
  requireName(TYPE_NAME, 'resource type', resourceType)
  requireName(TYPE_NAME, 'subject type', subjectType)
  requireName(RELATION_NAME, 'permission', permission)
  return { resourceType, subjectType, permission }
}

/**
 * Returns the subject as `type:id`. The subject may be untrusted input, so it is not allowed to choose its own type,
 * nor to name a subject set or a wildcard.
 */
function toSubjectRef(type: string, subject: Id): string {
  if (subject === undefined || subject === null)
    throw invalidArgumentError('a subject is needed, such as `ann` or `user:ann`')
  if (typeof subject !== 'string' || !subject.includes(':')) return ref(type, subject)
  if (subject.startsWith(`${type}:`)) return ref(type, subject.slice(type.length + 1))
  throw invalidArgumentError(
    `the subject ${quote(subject)} is not a ${quote(type)}; for another type, set \`subjectType\``,
  )
}

export function buildQuery(defaults: QueryOptions, subject: Id, callOptions: CallOptions): AccessQuery {
  const { resourceType, subjectType, permission } = resolveNames(defaults, callOptions)
  const context =
    defaults.context && callOptions.context
      ? { ...defaults.context, ...callOptions.context }
      : (callOptions.context ?? defaults.context)
  return {
    resourceType,
    permission,
    subject: toSubjectRef(subjectType, subject),
    options: { context, consistency: callOptions.consistency ?? defaults.consistency, signal: callOptions.signal },
  }
}
