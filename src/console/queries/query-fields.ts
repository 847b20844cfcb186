// The text fields of the query form, and their conversion to and from the evaluator's queries. Invalid text throws an
// error whose message is shown to the user.

import type { CheckQuery, ResourcesQuery, SubjectsQuery } from '../../evaluate/query.js'
import { invalidArgumentError, quote } from '../../model/errors.js'
import { isJsonObject, type JsonObject } from '../../model/json.js'
import { RELATION_NAME, requireName } from '../../model/names.js'
import { structSize } from '../../model/protobuf-size.js'
import { type ObjectRef, type Subject, validateResource, validateSubject } from '../../model/relationship.js'
import { splitRelation } from '../../model/relationship-text.js'

export type QueryFields = Readonly<Record<'resource' | 'permission' | 'subject' | 'context', string>>

export const EMPTY_FIELDS: QueryFields = { resource: '', permission: '', subject: '', context: '' }

export const formatSubject = ({ type, id, relation }: Subject): string => `${type}:${id}${relation && `#${relation}`}`
export const parseType = (text: string): string => text.trim().split(/[:#]/)[0]

function parseObject(text: string, label: string): ObjectRef {
  const [, type, id] = /^([^:]+):(.+)$/s.exec(text.trim()) ?? []
  if (!type) throw invalidArgumentError(`write the ${label} as \`type:id\`, not ${quote(text)}`)
  return { type, id }
}

function parseSubject(text: string): Subject {
  const { type, id: idAndRelation } = parseObject(text, 'subject')
  const [id, relation = ''] = splitRelation(idAndRelation, 'subject')
  validateSubject(type, id, relation)
  return { type, id, relation }
}

function parseResource(text: string): ObjectRef {
  const { type, id } = parseObject(text, 'resource')
  validateResource(type, id)
  return { type, id }
}

function parseContext(text: string): JsonObject | undefined {
  if (text.trim() === '') return undefined
  let context: unknown
  try {
    context = JSON.parse(text)
  } catch {
    // Invalid JSON is reported by the check below.
  }
  if (!isJsonObject(context)) throw invalidArgumentError('the context must be a JSON object, such as `{"hour": 9}`')
  structSize(context, 'caveat context')
  return context
}

function parsePermissionAndContext({ permission, context }: QueryFields) {
  requireName(RELATION_NAME, 'permission', permission.trim())
  return { permission: permission.trim(), context: parseContext(context) }
}

export const toCheckQuery = (fields: QueryFields): CheckQuery => ({
  resource: parseResource(fields.resource),
  ...parsePermissionAndContext(fields),
  subject: parseSubject(fields.subject),
})

export const toSubjectsQuery = (fields: QueryFields): SubjectsQuery => ({
  resource: parseResource(fields.resource),
  ...parsePermissionAndContext(fields),
  subjectType: parseType(fields.subject),
  subjectRelation: fields.subject.trim().split('#')[1] ?? '',
})

export const toResourcesQuery = (fields: QueryFields): ResourcesQuery => ({
  resourceType: parseType(fields.resource),
  ...parsePermissionAndContext(fields),
  subject: parseSubject(fields.subject),
})

export function toQueryFields({ resource, permission, subject, context }: CheckQuery): QueryFields {
  return {
    resource: `${resource.type}:${resource.id}`,
    permission,
    subject: formatSubject(subject),
    context: context ? JSON.stringify(context) : '',
  }
}
