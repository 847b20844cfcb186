// A question as it is typed into a form.
import type { CheckQuestion, ResourcesQuestion, SubjectsQuestion } from '../../evaluate/query.js'
import { quote } from '../../model/errors.js'
import { isJsonObject, type JsonObject } from '../../model/json.js'
import { structSize } from '../../model/protobuf-size.js'
import { RELATION_NAME, requireName } from '../../model/names.js'
import { invalid } from '../../model/options.js'
import { type ObjectRef, type Subject, validateResource, validateSubject } from '../../model/relationship.js'
import { splitRelation } from '../../model/relationship-text.js'

export type Asked = Readonly<Record<'resource' | 'permission' | 'subject' | 'context', string>>

export const NOTHING_ASKED: Asked = { resource: '', permission: '', subject: '', context: '' }

export const subjectText = ({ type, id, relation }: Subject): string => `${type}:${id}${relation && `#${relation}`}`
export const typeIn = (text: string): string => text.trim().split(/[:#]/)[0]

function objectIn(text: string, role: string): ObjectRef {
  const [, type, id] = /^([^:]+):(.+)$/s.exec(text.trim()) ?? []
  if (!type) throw invalid(`write the ${role} as \`type:id\`, not ${quote(text)}`)
  return { type, id }
}

function subjectIn(text: string): Subject {
  const { type, id: written } = objectIn(text, 'subject')
  const [id, relation = ''] = splitRelation(written, 'subject')
  validateSubject(type, id, relation)
  return { type, id, relation }
}

function resourceIn(text: string): ObjectRef {
  const { type, id } = objectIn(text, 'resource')
  validateResource(type, id)
  return { type, id }
}

function contextIn(text: string): JsonObject | undefined {
  if (text.trim() === '') return undefined
  let context: unknown
  try {
    context = JSON.parse(text)
  } catch {
    // Reported below.
  }
  if (!isJsonObject(context)) throw invalid('the context must be a JSON object, such as `{"hour": 9}`')
  structSize(context, 'caveat context')
  return context
}

function commonOf({ permission, context }: Asked) {
  requireName(RELATION_NAME, 'permission', permission.trim())
  return { permission: permission.trim(), context: contextIn(context) }
}

export const checkOf = (asked: Asked): CheckQuestion => ({
  resource: resourceIn(asked.resource),
  ...commonOf(asked),
  subject: subjectIn(asked.subject),
})

export const subjectsOf = (asked: Asked): SubjectsQuestion => ({
  resource: resourceIn(asked.resource),
  ...commonOf(asked),
  subjectType: typeIn(asked.subject),
  subjectRelation: asked.subject.trim().split('#')[1] ?? '',
})

export const resourcesOf = (asked: Asked): ResourcesQuestion => ({
  resourceType: typeIn(asked.resource),
  ...commonOf(asked),
  subject: subjectIn(asked.subject),
})

export function askedOf({ resource, permission, subject, context }: CheckQuestion): Asked {
  return {
    resource: `${resource.type}:${resource.id}`,
    permission,
    subject: subjectText(subject),
    context: context ? JSON.stringify(context) : '',
  }
}
