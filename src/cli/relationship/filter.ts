// Parses the relationship filters that `read`, `bulk-delete` and `watch` take as text.
//
// A part that is written but empty, such as the id in `doc:`, stays empty here. It is then rejected, and not taken to
// mean "any", which could widen a delete.

import { invalidArgumentError, quote } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import { isValidName, OBJECT_ID, requireName, TYPE_NAME } from '../../model/names.js'
import { splitRelation } from '../../model/relationship-text.js'
import { type Invocation, nonEmptyFlag } from '../command/client-command.js'
import type { SUBJECT_FILTER_FLAG } from './flags.js'

function splitOnce(text: string, separator: string): [before: string, after?: string] {
  const index = text.indexOf(separator)
  return index < 0 ? [text] : [text.slice(0, index), text.slice(index + 1)]
}

function parseResourceFilter(text: string): Filter {
  const [type, id] = splitOnce(text, ':')
  const resourceType = type || undefined
  return id?.endsWith('%') ? { resourceType, resourceIdPrefix: id.slice(0, -1) } : { resourceType, resourceId: id }
}

/** Splits off `#relation`. If it follows an id and is not a valid relation, the error quotes the two as one id. */
function splitOffRelation(text: string, label: 'resource' | 'subject'): [object: string, relation?: string] {
  const [type, rest] = splitOnce(text, ':')
  if (rest === undefined) return splitOnce(text, '#')
  const [id, relation] = splitRelation(rest, label)
  return [`${type}:${id}`, relation]
}

function parseSubjectFilter(text: string): Filter {
  const [object, relation] = splitOffRelation(text, 'subject')
  const [subjectType, subjectId] = splitOnce(object, ':')
  if (relation === '') throw invalidArgumentError(`invalid subject ${quote(text)}: expected a relation after \`#\``)
  return { subjectType, subjectId, subjectRelation: relation === '...' ? '' : relation }
}

/**
 * Parses `type[:id] [relation] [type[:id][#relation]]`. A subject with an id and no relation matches only subjects
 * without a relation.
 */
export function filterFromArguments(invocation: Invocation<typeof SUBJECT_FILTER_FLAG>): Filter {
  const [resource, relation, operand] = invocation.operands
  const fromFlag = nonEmptyFlag(invocation, 'subject-filter')
  if (operand !== undefined && fromFlag)
    throw invalidArgumentError('give the subject as an argument or --subject-filter, not both')
  const text = fromFlag ?? operand
  // An empty relation is a placeholder before a subject. Without a subject, it is more likely an unset variable.
  if (relation === '' && text === undefined)
    throw invalidArgumentError('the relation is empty: name one, or leave it out')
  const subject = text === undefined ? {} : parseSubjectFilter(text)
  return {
    ...parseResourceFilter(resource),
    relation: relation || undefined,
    ...subject,
    subjectRelation: subject.subjectRelation ?? (subject.subjectId === undefined ? undefined : ''),
  }
}

/** Parses `type[:id][#relation][@type[:id][#relation]]`. */
export function parseWatchFilter(text: string): Filter {
  const [left, subject] = splitOnce(text, '@')
  // In `doc:ann@example.com`, the text after the `@` is not a type name, so it is reported as part of an invalid id.
  const [, id, after] = /^[^:#@]*:([^#@]*@([^:#]*))/.exec(text) ?? []
  if (id && !isValidName(TYPE_NAME, after)) requireName(OBJECT_ID, 'resource id', id)
  const [resource, relation] = splitOffRelation(left, 'resource')
  return { ...parseResourceFilter(resource), relation, ...(subject !== undefined && parseSubjectFilter(subject)) }
}
