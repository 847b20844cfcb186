import type {
  CheckQuestion,
  ExpandQuestion,
  PermissionsQuestion,
  ResourcesQuestion,
  SubjectsQuestion,
} from '../../evaluate/query.js'
import { OBJECT_ID, RELATION_NAME, requireName, TYPE_NAME } from '../../model/names.js'
import { validateResource, validateSubject } from '../../model/relationship.js'
import { checkCount, checkRequestContext } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'

// These check the form of a question. The evaluator checks it against the schema.

const MOST_UPWARD_RELATIONS = 100

function validatePermission(permission: string): void {
  // SpiceDB reports an empty name as unknown, not as malformed.
  if (permission !== '') requireName(RELATION_NAME, 'permission', permission)
}

export function validateExpand({ resource, permission }: ExpandQuestion): void {
  validateResource(resource.type, resource.id)
  validatePermission(permission)
}

export function validatePair({ resource, subject, context }: PermissionsQuestion, settings: EngineSettings): void {
  validateResource(resource.type, resource.id)
  validateSubject(subject.type, subject.id, subject.relation)
  checkRequestContext(context, settings.maxRequestContextBytes)
}

export function validateCheck(question: CheckQuestion, settings: EngineSettings): void {
  validatePair(question, settings)
  validatePermission(question.permission)
}

export function validateChecks(questions: readonly CheckQuestion[], settings: EngineSettings): void {
  checkCount('checks', questions.length, settings.maxBulkChecks)
  for (const question of questions) validateCheck(question, settings)
}

export function validateResourcesQuestion({
  resourceType,
  permission,
  subject,
  context,
  within,
}: ResourcesQuestion): void {
  requireName(TYPE_NAME, 'resource type', resourceType)
  requireName(RELATION_NAME, 'permission', permission)
  validateSubject(subject.type, subject.id, subject.relation)
  checkRequestContext(context, Number.POSITIVE_INFINITY)
  if (!within) return
  requireName(TYPE_NAME, 'parent type', within.object.type)
  requireName(OBJECT_ID, 'parent id', within.object.id)
  checkCount('relations', within.via.length, MOST_UPWARD_RELATIONS)
  for (const relation of within.via) requireName(RELATION_NAME, 'relation', relation)
}

export function validateSubjectsQuestion(question: SubjectsQuestion, settings: EngineSettings): void {
  validateExpand(question)
  requireName(TYPE_NAME, 'subject type', question.subjectType)
  if (question.subjectRelation !== '') requireName(RELATION_NAME, 'subject relation', question.subjectRelation)
  checkRequestContext(question.context, settings.maxRequestContextBytes)
}
