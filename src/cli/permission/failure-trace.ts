import type { CloveError } from '../../model/errors.js'
import type { Trace } from './explain.js'

/** Each field's values, in order. */
type Fields = Map<string, (string | Fields)[]>

const RESULTS = ['UNSPECIFIED', 'NO_PERMISSION', 'HAS_PERMISSION', 'CONDITIONAL_PERMISSION']
const TOKEN = /(\w+)\s*:?\s*\{|(\w+)\s*:\s*(?:"((?:[^"\\]|\\.)*)"|([^\s{}]+))|\}/g

/** Reads as much of protobuf's text format as a trace needs. Strings keep their escapes. */
function parseFields(text: string): Fields {
  const open: Fields[] = [new Map()]
  for (const [, block, scalar, quoted, bare] of text.matchAll(TOKEN)) {
    const [name, fields] = [block ?? scalar, open[open.length - 1]]
    if (name === undefined) {
      if (open.length > 1) open.pop()
      continue
    }
    const value = block === undefined ? (quoted ?? bare) : new Map()
    const values = fields.get(name) ?? []
    values.push(value)
    fields.set(name, values)
    if (value instanceof Map) open.push(value)
  }
  return open[0]
}

const blocksIn = (fields: Fields | undefined, name: string): Fields[] =>
  (fields?.get(name) ?? []).filter((value) => value instanceof Map)
const textIn = (fields: Fields | undefined, name: string): string => String(fields?.get(name)?.[0] ?? '')

function traceOf(fields: Fields): Trace {
  const [resource] = blocksIn(fields, 'resource')
  return {
    resource: { objectType: textIn(resource, 'object_type'), objectId: textIn(resource, 'object_id') },
    permission: textIn(fields, 'permission'),
    result: RESULTS.indexOf(textIn(fields, 'result').replace('PERMISSIONSHIP_', '')),
    wasCachedResult: textIn(fields, 'was_cached_result') === 'true',
    subProblems: { traces: blocksIn(blocksIn(fields, 'sub_problems')[0], 'traces').map(traceOf) },
  }
}

const heightOf = ({ subProblems }: Trace): number =>
  1 + (subProblems?.traces ?? []).reduce((highest, step) => Math.max(highest, heightOf(step)), 0)

/** Clears the results along the longest paths, which are the ones that ran into the depth limit. */
function withoutFailedResults(trace: Trace): Trace {
  const below = heightOf(trace) - 1
  const traces = (trace.subProblems?.traces ?? []).map((step) =>
    heightOf(step) === below ? withoutFailedResults(step) : step,
  )
  return { ...trace, result: RESULTS.indexOf('UNSPECIFIED'), subProblems: { traces } }
}

/** The way to a failed check, which a server sends as text among the details of its error. */
export function failureTrace({ code, details }: CloveError): Trace | undefined {
  const [check] = blocksIn(parseFields(details.debug_trace_proto_text ?? ''), 'check')
  const trace = check && traceOf(check)
  // SpiceDB reports a step that failed as a no, which it is not.
  const isMisreported = code === 'depth_exceeded' && RESULTS[trace?.result] === 'NO_PERMISSION'
  return isMisreported ? withoutFailedResults(trace) : trace
}
