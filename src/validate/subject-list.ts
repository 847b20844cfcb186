// Subject lists, with their union, intersection and difference, and their text form in a validation file.
//
// A list holds subjects of every type, with the relations in which each is stored. Caveats are marked and never
// evaluated, so membership has three values (the "certainty"): no, maybe and yes. A wildcard stands for every object of
// its type, except those that it excludes.

import { WILDCARD } from '../model/names.js'

export interface SubjectEntry {
  readonly caveated: boolean
  /** Each `type:id#relation` in which the subject is stored, on a path that contributes to the result. */
  readonly locations: ReadonlySet<string>
  /** For a wildcard, the subjects that it does not cover. An entry that is caveated is excluded only conditionally. */
  readonly excluded?: SubjectList
}

/** Keyed by `type:id`, `type:id#relation` or `type:*`. */
export type SubjectList = ReadonlyMap<string, SubjectEntry>

export const EMPTY_LIST: SubjectList = new Map()

const [NO, MAYBE, YES] = [0, 1, 2]

const isWildcard = (subject: string): boolean => subject.endsWith(`:${WILDCARD}`)
const certaintyOf = (entry: SubjectEntry | undefined): number => (entry ? (entry.caveated ? MAYBE : YES) : NO)

function wildcardFor(list: SubjectList, subject: string): SubjectEntry | undefined {
  return subject.includes('#') ? undefined : list.get(subject.slice(0, subject.indexOf(':') + 1) + WILDCARD)
}

/** Returns how certain it is that the list's wildcard covers the subject. */
function wildcardCertainty(list: SubjectList, subject: string): number {
  const wildcard = wildcardFor(list, subject)
  return Math.min(certaintyOf(wildcard), YES - certaintyOf(wildcard?.excluded?.get(subject)))
}

function membershipCertainty(list: SubjectList, subject: string): number {
  return Math.max(certaintyOf(list.get(subject)), wildcardCertainty(list, subject))
}

function mergeEntries(certainty: number, parts: readonly (SubjectEntry | undefined)[]): SubjectEntry {
  const present = parts.filter((part) => part !== undefined)
  const locations =
    present.length === 1 ? present[0].locations : new Set(present.flatMap((part) => [...part.locations]))
  return { caveated: certainty === MAYBE, locations }
}

/** Marks every subject as caveated, for a list that is reached through a caveated relationship. */
export function markCaveated(list: SubjectList): SubjectList {
  return new Map([...list].map(([subject, entry]) => [subject, { ...entry, caveated: true }]))
}

function groupBySubject(lists: readonly SubjectList[]): Map<string, SubjectEntry[]> {
  const bySubject = new Map<string, SubjectEntry[]>()
  for (const list of lists) {
    for (const [subject, entry] of list) {
      const parts = bySubject.get(subject)
      if (parts) parts.push(entry)
      else bySubject.set(subject, [entry])
    }
  }
  return bySubject
}

const unionCertainty = (parts: readonly SubjectEntry[]): number =>
  parts.every(({ caveated }) => caveated) ? MAYBE : YES
const intersectionCertainty = (parts: readonly SubjectEntry[]): number =>
  parts.some(({ caveated }) => caveated) ? MAYBE : YES

export function unionOf(lists: readonly SubjectList[]): SubjectList {
  if (lists.length === 1) return lists[0]
  const bySubject = groupBySubject(lists)
  const result = new Map<string, SubjectEntry>()
  for (const [subject, parts] of bySubject)
    result.set(subject, parts.length > 1 ? mergeEntries(unionCertainty(parts), parts) : parts[0])
  for (const [wildcard, wildcards] of bySubject) {
    if (!isWildcard(wildcard)) continue
    const excluded = new Map<string, SubjectEntry>()
    const certain = wildcards.filter(({ caveated }) => !caveated)
    // A caveated wildcard covers a subject that another wildcard excludes only if its caveat holds. So it cannot remove
    // that exclusion, and only makes it conditional.
    const decidingWildcards = certain.length > 0 ? certain : wildcards
    const allExclusions = groupBySubject(wildcards.map((each) => each.excluded ?? EMPTY_LIST))
    for (const [subject, parts] of groupBySubject(decidingWildcards.map((each) => each.excluded ?? EMPTY_LIST))) {
      if (parts.length < decidingWildcards.length) continue
      const all = allExclusions.get(subject) ?? parts
      const byWildcards = all.length < wildcards.length ? MAYBE : intersectionCertainty(all)
      const certainty = Math.min(byWildcards, YES - certaintyOf(result.get(subject)))
      if (certainty > NO) excluded.set(subject, mergeEntries(certainty, all))
    }
    result.set(wildcard, { ...mergeEntries(unionCertainty(wildcards), wildcards), excluded })
  }
  return result
}

export function intersectionOf(a: SubjectList, b: SubjectList): SubjectList {
  const result = new Map<string, SubjectEntry>()
  for (const [subject, parts] of groupBySubject([a, b])) {
    if (!isWildcard(subject)) {
      const certainty = Math.min(membershipCertainty(a, subject), membershipCertainty(b, subject))
      if (certainty > NO) result.set(subject, mergeEntries(certainty, parts))
    } else if (parts.length === 2) {
      const excluded = unionOf(parts.map((part) => part.excluded ?? EMPTY_LIST))
      result.set(subject, { ...mergeEntries(intersectionCertainty(parts), parts), excluded })
    }
  }
  return result
}

export function differenceOf(base: SubjectList, subtracted: SubjectList): SubjectList {
  const result = new Map<string, SubjectEntry>()
  const keep = (subject: string, parts: readonly (SubjectEntry | undefined)[]): void => {
    const certainty = Math.min(membershipCertainty(base, subject), YES - membershipCertainty(subtracted, subject))
    if (certainty > NO) result.set(subject, mergeEntries(certainty, parts))
  }
  const exclusions = new Map<SubjectEntry | undefined, Map<string, SubjectEntry>>()
  for (const [subject, entry] of base) {
    if (!isWildcard(subject)) {
      keep(subject, [entry, subtracted.get(subject)])
      continue
    }
    const subtractedWildcard = subtracted.get(subject)
    // A subject that the subtracted wildcard excludes is not subtracted, so it stays in the result under its own name.
    for (const [exempt, exemptEntry] of subtractedWildcard?.excluded ?? EMPTY_LIST)
      if (!base.has(exempt)) keep(exempt, [exemptEntry])
    if (certaintyOf(subtractedWildcard) === YES) continue
    const excluded = new Map(entry.excluded)
    exclusions.set(entry, excluded)
    result.set(subject, {
      ...mergeEntries(subtractedWildcard ? MAYBE : certaintyOf(entry), [entry, subtractedWildcard]),
      excluded,
    })
  }
  for (const [subject, entry] of subtracted) {
    const excluded = isWildcard(subject) ? undefined : exclusions.get(wildcardFor(base, subject))
    const earlier = excluded?.get(subject)
    excluded?.set(subject, mergeEntries(Math.max(certaintyOf(earlier), certaintyOf(entry)), [earlier, entry]))
  }
  return result
}

/** Formats an entry as `user:ann`, `user:ann[...]` or `user:* - {user:bo, user:cy[...]}`. */
export function formatSubject(subject: string, { caveated, excluded = EMPTY_LIST }: SubjectEntry): string {
  const exclusions = [...excluded].map(([name, entry]) => formatSubject(name, entry)).sort()
  return `${subject}${caveated ? '[...]' : ''}${exclusions.length > 0 ? ` - {${exclusions.join(', ')}}` : ''}`
}

export function formatLocations({ locations }: SubjectEntry): string {
  return [...locations]
    .sort()
    .map((location) => `<${location}>`)
    .join('/')
}

/** Returns the list as sorted lines of expected relations, such as `[user:ann] is <page:a#viewer>`. */
export function formatList(list: SubjectList): string[] {
  return [...list].map(([subject, entry]) => `[${formatSubject(subject, entry)}] is ${formatLocations(entry)}`).sort()
}
