// Compares the two servers' transcripts of the scenario, allowing only what `differences.ts` declares.
import { isDeepStrictEqual } from 'node:util'
import { DIFFERENCES } from './differences.js'
import { outcome } from './outcome.js'

const DEADLINE_EXCEEDED = 4
const MAX_SHOWN = 300

/** The API leaves the text of these fields to the server. One that is empty or absent stays so. */
const OPAQUE = new Set(['token', 'message', 'duration', 'traceOperationId', 'source'])
/** The API gives these lists no order, and SpiceDB's changes from one call to the next. */
const UNORDERED = new Set(['updates', 'diffs'])

const isObject = (value) => typeof value === 'object' && value !== null
const byName = ([a], [b]) => (a < b ? -1 : 1)
const canonical = (value) =>
  JSON.stringify(value, (_, each) =>
    isObject(each) && !Array.isArray(each) ? Object.fromEntries(Object.entries(each).sort(byName)) : each,
  )

/** Keeps the API's own headers, and hides a version, and a request id that the server made up. */
function apiMetadata(metadata, step) {
  const kept = Object.entries(metadata ?? {}).filter(([name]) => /^(io\.spicedb\.|x-request-id$)/.test(name))
  const isOpaque = (name) => name.endsWith('.version') || (/request-?id$/.test(name) && !step.headers?.['x-request-id'])
  return Object.fromEntries(kept.map(([name, values]) => [name, isOpaque(name) ? '<text>' : values.join()]))
}

function normalize({ headers, trailers, ...result }, step) {
  // Whether any metadata arrives before a deadline is a race.
  if (result.status?.code !== DEADLINE_EXCEEDED)
    Object.assign(result, { headers: apiMetadata(headers, step), trailers: apiMetadata(trailers, step) })
  return JSON.parse(JSON.stringify(result), (name, value) => {
    if (UNORDERED.has(name))
      return value
        .map(canonical)
        .sort()
        .map((text) => JSON.parse(text))
    return OPAQUE.has(name) && value ? `<${name}>` : value
  })
}

function* unequalParts(spicedb, clove, path = []) {
  if (isObject(spicedb) && isObject(clove)) {
    for (const key of new Set([...Object.keys(spicedb), ...Object.keys(clove)]))
      yield* unequalParts(spicedb[key], clove[key], [...path, key])
  } else if (spicedb !== clove) yield { path: path.join('.'), spicedb, clove }
}

const show = (value) => JSON.stringify(value) ?? 'absent'
const brief = (value) => show(value).slice(0, MAX_SHOWN)
const fits = (value, expected) =>
  expected instanceof RegExp ? expected.test(show(value)) : isDeepStrictEqual(value, expected)
const allows = (entry, found) => fits(found.spicedb, entry.spicedb) && fits(found.clove, entry.clove)
const describe = ({ path, spicedb, clove }) =>
  `${path.replace(/\.\d+/g, '.*')}: SpiceDB ${brief(spicedb)}, Clove ${brief(clove)}`

/** Yields a line for each fault, and adds the entries that it relies on to `met`. */
function* compareStep(step, spicedb, clove, met) {
  if (step.gives !== undefined && outcome(clove) !== step.gives)
    yield `Clove gives ${brief(outcome(clove))}, but the right outcome is ${brief(step.gives)}`

  const adapted = structuredClone(spicedb)
  for (const entry of DIFFERENCES) {
    if (!entry.adapt || !(entry.methods?.includes(step.method) ?? entry.steps.test(step.name))) continue
    const before = structuredClone(adapted)
    entry.adapt(adapted)
    if (!isDeepStrictEqual(adapted, before)) met.add(entry)
  }

  const outcomes = { path: 'outcome', spicedb: outcome(adapted), clove: outcome(clove) }
  const declared = DIFFERENCES.find((entry) => entry.step === step.name)
  if (declared) {
    met.add(declared)
    if (!allows(declared, outcomes)) yield `not as declared, ${describe(outcomes)}`
  } else if (outcomes.spicedb !== outcomes.clove) yield describe(outcomes)
  else {
    for (const part of unequalParts(adapted, clove)) {
      const entry = DIFFERENCES.find(
        (each) => each.path?.test(part.path) && (each.steps?.test(step.name) ?? true) && allows(each, part),
      )
      if (entry) met.add(entry)
      else yield describe(part)
    }
  }
}

/** Returns a line for each fault, with the steps that have it, and the entries of the table that were not needed. */
export function compare(steps, spicedb, clove) {
  const met = new Set()
  const stepsByFault = new Map()
  for (const step of steps) {
    const results = [spicedb, clove].map((transcript) => normalize(transcript.get(step.name), step))
    for (const fault of new Set(compareStep(step, ...results, met)))
      stepsByFault.set(fault, [...(stepsByFault.get(fault) ?? []), step.name])
  }
  const faults = [...stepsByFault].map(
    ([fault, [first, ...rest]]) => `${first}${rest.length > 0 ? ` (and ${rest.length} more)` : ''} -> ${fault}`,
  )
  return { faults, unmet: DIFFERENCES.filter((entry) => !met.has(entry)) }
}
