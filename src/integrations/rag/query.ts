import { type AskOptions, ref } from '../../client/index.js'
import { quote } from '../../model/errors.js'
import { RELATION_NAME, requireName, TYPE_NAME } from '../../model/names.js'
import { invalid } from '../../model/options.js'
import type { Asking, CallOptions, Id } from './types.js'

export const ASKING_KEYS = ['resourceType', 'subjectType', 'permission', 'context', 'consistency']

/** One subject's permission on some resources of one type. */
export interface Question {
  readonly resourceType: string
  readonly permission: string
  readonly subject: string
  readonly options: AskOptions
}

export function namesOf(
  defaults: Asking,
  call: Asking = {},
): Record<'resourceType' | 'subjectType' | 'permission', string> {
  const resourceType = call.resourceType ?? defaults.resourceType ?? 'document'
  const subjectType = call.subjectType ?? defaults.subjectType ?? 'user'
  const permission = call.permission ?? defaults.permission ?? 'view'
  requireName(TYPE_NAME, 'resource type', resourceType)
  requireName(TYPE_NAME, 'subject type', subjectType)
  requireName(RELATION_NAME, 'permission', permission)
  return { resourceType, subjectType, permission }
}

/** The subject may come from a request, so it cannot choose its type, nor name a set or a wildcard. */
function subjectOf(type: string, subject: Id): string {
  if (subject === undefined || subject === null) throw invalid('a subject is needed, such as `ann` or `user:ann`')
  if (typeof subject !== 'string' || !subject.includes(':')) return ref(type, subject)
  if (subject.startsWith(`${type}:`)) return ref(type, subject.slice(type.length + 1))
  throw invalid(`the subject ${quote(subject)} is not a ${quote(type)}; for another type, set \`subjectType\``)
}

export function questionOf(defaults: Asking, subject: Id, call: CallOptions): Question {
  const { resourceType, subjectType, permission } = namesOf(defaults, call)
  const context =
    defaults.context && call.context ? { ...defaults.context, ...call.context } : (call.context ?? defaults.context)
  return {
    resourceType,
    permission,
    subject: subjectOf(subjectType, subject),
    options: { context, consistency: call.consistency ?? defaults.consistency, signal: call.signal },
  }
}
