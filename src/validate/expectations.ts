// Parses and checks the expected relations under the `validation` key of a validation file. Each key below it names a
// relation or permission of one object, and is called an expectation here.
//
// To check one, `failedExpectations` gets the actual subjects from `listSubjects`, and compares them with the key's
// lines. The two must agree on the subjects, their caveat marks and exclusions, and their locations, which are the
// relations in which each subject is stored.

import type { EvaluationScope, ExpandQuery } from '../evaluate/query.js'
import { invalidArgumentError, quote } from '../model/errors.js'
import { WILDCARD } from '../model/names.js'
import { type Subject, validateResource, validateSubject } from '../model/relationship.js'
import { splitRelation } from '../model/relationship-text.js'
import type { Span } from '../schema/source.js'
import { type Diagnostic, spanText, toDiagnostic, withSpan } from './diagnostic.js'
import { formatSubjectName, listSubjects } from './list-subjects.js'
import { formatList, formatLocations, formatSubject, type SubjectEntry, type SubjectList } from './subject-list.js'

interface ExpectedSubject extends SubjectEntry {
  readonly subject: string
  readonly span: Span
}

/** One key under `validation`, with its lines. */
export interface Expectation {
  readonly query: ExpandQuery
  readonly span: Span
  readonly subjects: readonly ExpectedSubject[]
}

const CAVEAT_SUFFIX = '[...]'
const LOCATION = /<([^<>]*)>/g
const NO_LOCATIONS: ReadonlySet<string> = new Set()

function splitReference(text: string, label: 'resource' | 'subject', expectedForm: string): Subject {
  const colon = text.indexOf(':')
  if (colon < 0) throw invalidArgumentError(`expected \`${expectedForm}\`, found ${quote(text)}`)
  const [id, relation = ''] = splitRelation(text.slice(colon + 1), label)
  return { type: text.slice(0, colon), id, relation: relation === '...' ? '' : relation }
}

/** Parses `type:id#name`. */
function parseKey(text: string): ExpandQuery {
  const { type, id, relation } = splitReference(text, 'resource', 'type:id#relation')
  validateResource(type, id)
  if (!relation) throw invalidArgumentError(`expected \`type:id#relation\`, found ${quote(text)}`)
  return { resource: { type, id }, permission: relation }
}

function parseSubject(raw: string): [subject: string, entry: SubjectEntry] {
  const text = raw.trim()
  const caveated = text.endsWith(CAVEAT_SUFFIX)
  const subject = splitReference(caveated ? text.slice(0, -CAVEAT_SUFFIX.length) : text, 'subject', 'type:id')
  validateSubject(subject.type, subject.id, subject.relation)
  return [formatSubjectName(subject), { caveated, locations: NO_LOCATIONS }]
}

/** Parses `[subject] is <type:id#relation>/<…>`. Words outside the brackets are ignored. */
function parseLine(span: Span): ExpectedSubject {
  const text = spanText(span)
  // The locations are blanked out first, so that a square bracket inside one is reported as an error in that location,
  // and is not taken for the end of the subject.
  const outside = text.replace(LOCATION, (location) => ' '.repeat(location.length))
  const [open, close] = [outside.indexOf('['), outside.lastIndexOf(']')]
  if (open < 0 || close < open) throw invalidArgumentError('expected a line such as `[user:ann] is <page:a#viewer>`')
  const inside = text.slice(open + 1, close).trim()
  const dash = inside.endsWith('}') ? /\s-\s+\{/.exec(inside) : null
  const [subject, { caveated }] = parseSubject(inside.slice(0, dash?.index))
  if (dash && !subject.endsWith(`:${WILDCARD}`)) throw invalidArgumentError('only a wildcard can have exclusions')
  const exclusions = dash ? inside.slice(dash.index + dash[0].length, -1).split(',') : []
  const locations = [...text.matchAll(LOCATION)].map(([, location]) => location.trim())
  for (const location of locations) parseKey(location)
  return { subject, caveated, locations: new Set(locations), excluded: new Map(exclusions.map(parseSubject)), span }
}

export function parseExpectation(key: Span, lines: readonly Span[]): Expectation {
  return {
    query: withSpan(key, () => parseKey(spanText(key))),
    span: key,
    subjects: lines.map((line) => withSpan(line, () => parseLine(line))),
  }
}

/** Returns the correct lines for a key under `validation`, sorted. */
export function computeExpectedRelations(scope: EvaluationScope, key: string): string[] {
  return formatList(listSubjects(scope, parseKey(key)))
}

/**
 * Yields a diagnostic for each difference between the listed subjects and the actual ones. The last diagnostic of each
 * key also carries the correct lines.
 */
export function* failedExpectations(
  scope: EvaluationScope,
  expectations: readonly Expectation[],
): Generator<Diagnostic> {
  for (const expectation of expectations) {
    try {
      const list = listSubjects(scope, expectation.query)
      const diagnostics = [...findDifferences(expectation, list)]
      const last = diagnostics.pop()
      yield* diagnostics
      if (last) yield { ...last, actual: formatList(list) }
    } catch (error) {
      yield toDiagnostic(error, expectation.span)
    }
  }
}

function* findDifferences({ span: keySpan, subjects }: Expectation, list: SubjectList): Generator<Diagnostic> {
  const key = quote(spanText(keySpan))
  for (const expected of subjects) {
    const { subject, span } = expected
    const found = list.get(subject)
    if (!found) {
      yield { span, message: `${key} does not have the expected subject ${quote(subject)}` }
      continue
    }
    const [actualText, expectedText] = [formatSubject(subject, found), formatSubject(subject, expected)]
    if (actualText !== expectedText)
      yield { span, message: `${key} has ${quote(actualText)}, not ${quote(expectedText)}` }
    else if (formatLocations(found) !== formatLocations(expected)) {
      const locations = `${quote(formatLocations(found))}, not ${quote(formatLocations(expected) || '<>')}`
      yield { span, message: `${key} has ${quote(subject)} through ${locations}` }
    }
  }
  const listed = new Set(subjects.map(({ subject }) => subject))
  const unlisted = [...list.keys()].filter((subject) => !listed.has(subject)).sort()
  if (unlisted.length > 0) {
    yield { span: keySpan, message: `${key} has subjects that are not listed: ${quote(unlisted.join(', '))}` }
  }
}
