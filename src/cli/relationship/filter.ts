import { quote } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import { follows, OBJECT_ID, requireName, TYPE_NAME } from '../../model/names.js'
import { invalid } from '../../model/options.js'
import { splitRelation } from '../../model/relationship-text.js'
import { type Invocation, textFlag } from '../command/client-command.js'
import type { PATTERN_FLAGS } from './commands.js'

// A part that is written but empty, as in `doc:`, stays empty here, and so is refused rather than taken for "any".

function cut(text: string, separator: string): [before: string, after?: string] {
  const at = text.indexOf(separator)
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)]
}

function resourceFilter(text: string): Filter {
  const [type, id] = cut(text, ':')
  const resourceType = type || undefined
  return id?.endsWith('%') ? { resourceType, resourceIdPrefix: id.slice(0, -1) } : { resourceType, resourceId: id }
}

/** Cuts off `#relation`. If it follows an id and is no relation, the error quotes the two as one id. */
function cutRelation(text: string, role: 'resource' | 'subject'): [object: string, relation?: string] {
  const [type, rest] = cut(text, ':')
  if (rest === undefined) return cut(text, '#')
  const [id, relation] = splitRelation(rest, role)
  return [`${type}:${id}`, relation]
}

function subjectFilter(text: string): Filter {
  const [object, relation] = cutRelation(text, 'subject')
  const [subjectType, subjectId] = cut(object, ':')
  if (relation === '') throw invalid(`invalid subject ${quote(text)}: expected a relation after \`#\``)
  return { subjectType, subjectId, subjectRelation: relation === '...' ? '' : relation }
}

/** Reads `type[:id] [relation] [type[:id][#relation]]`. A subject with an id and no relation means just that. */
export function patternOf(invocation: Invocation<typeof PATTERN_FLAGS>): Filter {
  const [resource, relation, operand] = invocation.operands
  const flagged = textFlag(invocation, 'subject-filter')
  if (operand !== undefined && flagged) throw invalid('give the subject as an argument or --subject-filter, not both')
  const text = flagged ?? operand
  // An empty relation holds the place before a subject. Elsewhere it is more likely an unset variable.
  if (relation === '' && text === undefined) throw invalid('the relation is empty: name one, or leave it out')
  const subject = text === undefined ? {} : subjectFilter(text)
  return {
    ...resourceFilter(resource),
    relation: relation || undefined,
    ...subject,
    subjectRelation: subject.subjectRelation ?? (subject.subjectId === undefined ? undefined : ''),
  }
}

/** Reads `type[:id][#relation][@type[:id][#relation]]`. */
export function watchFilter(text: string): Filter {
  const [left, subject] = cut(text, '@')
  // In `doc:ann@example.com`, what follows the `@` is no type, so it was meant as part of the id.
  const [, id, after] = /^[^:#@]*:([^#@]*@([^:#]*))/.exec(text) ?? []
  if (id && !follows(TYPE_NAME, after)) requireName(OBJECT_ID, 'resource id', id)
  const [resource, relation] = cutRelation(left, 'resource')
  return { ...resourceFilter(resource), relation, ...(subject !== undefined && subjectFilter(subject)) }
}
