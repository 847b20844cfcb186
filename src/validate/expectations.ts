import type { ExpandQuestion, Scope } from '../evaluate/query.js'
import { quote } from '../model/errors.js'
import { WILDCARD } from '../model/names.js'
import { invalid } from '../model/options.js'
import { type Subject, validateResource, validateSubject } from '../model/relationship.js'
import { splitRelation } from '../model/relationship-text.js'
import type { Span } from '../schema/source.js'
import { placed, type Remark, remarkOf, textOf } from './diagnostic.js'
import { formatSubjectName, listSubjects } from './list-subjects.js'
import { formatList, formatPlaces, formatSubject, type Listed, type SubjectList } from './subject-list.js'

interface ExpectedSubject extends Listed {
  readonly subject: string
  readonly span: Span
}

/** One key under `validation`, with its lines. */
export interface Expectation {
  readonly question: ExpandQuestion
  readonly span: Span
  readonly subjects: readonly ExpectedSubject[]
}

const CAVEAT_MARK = '[...]'
const PLACE = /<([^<>]*)>/g
const NOWHERE: ReadonlySet<string> = new Set()

function partsOf(text: string, role: 'resource' | 'subject', shape: string): Subject {
  const colon = text.indexOf(':')
  if (colon < 0) throw invalid(`expected \`${shape}\`, found ${quote(text)}`)
  const [id, relation = ''] = splitRelation(text.slice(colon + 1), role)
  return { type: text.slice(0, colon), id, relation: relation === '...' ? '' : relation }
}

/** Reads `type:id#name`. */
function parseKey(text: string): ExpandQuestion {
  const { type, id, relation } = partsOf(text, 'resource', 'type:id#relation')
  validateResource(type, id)
  if (!relation) throw invalid(`expected \`type:id#relation\`, found ${quote(text)}`)
  return { resource: { type, id }, permission: relation }
}

function parseMarked(written: string): [subject: string, listed: Listed] {
  const text = written.trim()
  const caveated = text.endsWith(CAVEAT_MARK)
  const subject = partsOf(caveated ? text.slice(0, -CAVEAT_MARK.length) : text, 'subject', 'type:id')
  validateSubject(subject.type, subject.id, subject.relation)
  return [formatSubjectName(subject), { caveated, places: NOWHERE }]
}

/** Reads `[subject] is <type:id#relation>/<…>`. Words outside the brackets mean nothing. */
function parseLine(span: Span): ExpectedSubject {
  const text = textOf(span)
  // A bracket in a place is a fault of that place, and does not end the subject.
  const outside = text.replace(PLACE, (place) => ' '.repeat(place.length))
  const [open, close] = [outside.indexOf('['), outside.lastIndexOf(']')]
  if (open < 0 || close < open) throw invalid('expected a line such as `[user:ann] is <page:a#viewer>`')
  const inside = text.slice(open + 1, close).trim()
  const dash = inside.endsWith('}') ? /\s-\s+\{/.exec(inside) : null
  const [subject, { caveated }] = parseMarked(inside.slice(0, dash?.index))
  if (dash && !subject.endsWith(`:${WILDCARD}`)) throw invalid('only a wildcard can have exclusions')
  const exclusions = dash ? inside.slice(dash.index + dash[0].length, -1).split(',') : []
  const places = [...text.matchAll(PLACE)].map(([, place]) => place.trim())
  for (const place of places) parseKey(place)
  return { subject, caveated, places: new Set(places), excluded: new Map(exclusions.map(parseMarked)), span }
}

export function parseExpectation(key: Span, lines: readonly Span[]): Expectation {
  return {
    question: placed(key, () => parseKey(textOf(key))),
    span: key,
    subjects: lines.map((line) => placed(line, () => parseLine(line))),
  }
}

/** The lines that belong under a key of `validation`, sorted. */
export function expectedRelations(scope: Scope, key: string): string[] {
  return formatList(listSubjects(scope, parseKey(key)))
}

/** A remark for each difference between what the keys list and what they really have. */
export function* failedExpectations(scope: Scope, expectations: readonly Expectation[]): Generator<Remark> {
  for (const expectation of expectations) {
    try {
      const list = listSubjects(scope, expectation.question)
      const remarks = [...differences(expectation, list)]
      const last = remarks.pop()
      yield* remarks
      if (last) yield { ...last, actual: formatList(list) }
    } catch (error) {
      yield remarkOf(error, expectation.span)
    }
  }
}

function* differences({ span: keySpan, subjects }: Expectation, list: SubjectList): Generator<Remark> {
  const key = quote(textOf(keySpan))
  for (const expected of subjects) {
    const { subject, span } = expected
    const found = list.get(subject)
    if (!found) {
      yield { span, message: `${key} does not have the expected subject ${quote(subject)}` }
      continue
    }
    const [has, wanted] = [formatSubject(subject, found), formatSubject(subject, expected)]
    if (has !== wanted) yield { span, message: `${key} has ${quote(has)}, not ${quote(wanted)}` }
    else if (formatPlaces(found) !== formatPlaces(expected)) {
      const places = `${quote(formatPlaces(found))}, not ${quote(formatPlaces(expected) || '<>')}`
      yield { span, message: `${key} has ${quote(subject)} through ${places}` }
    }
  }
  const listed = new Set(subjects.map(({ subject }) => subject))
  const unlisted = [...list.keys()].filter((subject) => !listed.has(subject)).sort()
  if (unlisted.length > 0) {
    yield { span: keySpan, message: `${key} has subjects that are not listed: ${quote(unlisted.join(', '))}` }
  }
}
