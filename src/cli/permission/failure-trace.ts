// Recovers the trace of a failed check, for `--explain`. A server sends it in the details of its error, in protobuf's
// text format.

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

const getBlocks = (fields: Fields | undefined, name: string): Fields[] =>
  (fields?.get(name) ?? []).filter((value) => value instanceof Map)
const getText = (fields: Fields | undefined, name: string): string => String(fields?.get(name)?.[0] ?? '')

function toTrace(fields: Fields): Trace {
  const [resource] = getBlocks(fields, 'resource')
  return {
    resource: { objectType: getText(resource, 'object_type'), objectId: getText(resource, 'object_id') },
    permission: getText(fields, 'permission'),
    result: RESULTS.indexOf(getText(fields, 'result').replace('PERMISSIONSHIP_', '')),
    wasCachedResult: getText(fields, 'was_cached_result') === 'true',
    subProblems: { traces: getBlocks(getBlocks(fields, 'sub_problems')[0], 'traces').map(toTrace) },
  }
}

const traceHeight = ({ subProblems }: Trace): number =>
  1 + (subProblems?.traces ?? []).reduce((highest, step) => Math.max(highest, traceHeight(step)), 0)

/** Clears the results along the longest paths, which are the ones that ran into the depth limit. */
function withoutFailedResults(trace: Trace): Trace {
  const childHeight = traceHeight(trace) - 1
  const traces = (trace.subProblems?.traces ?? []).map((step) =>
    traceHeight(step) === childHeight ? withoutFailedResults(step) : step,
  )
  return { ...trace, result: RESULTS.indexOf('UNSPECIFIED'), subProblems: { traces } }
}

/** Returns undefined if the error carries no trace. */
export function parseFailureTrace({ code, details }: CloveError): Trace | undefined {
  const [check] = getBlocks(parseFields(details.debug_trace_proto_text ?? ''), 'check')
  const trace = check && toTrace(check)
  // SpiceDB reports a step that failed as NO_PERMISSION, although it has no result.
  const isMisreported = code === 'depth_exceeded' && RESULTS[trace?.result] === 'NO_PERMISSION'
  return isMisreported ? withoutFailedResults(trace) : trace
}
