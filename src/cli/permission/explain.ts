// Formats the trace of a check, from Clove or from SpiceDB, as the tree that `--explain` prints.

import type { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import { CAVEAT_RESULTS, type DebugInformation } from '../../api/convert/debug-trace.js'
import { fromStruct } from '../../api/convert/struct.js'
import { CHECK_PERMISSIONSHIP } from '../../api/convert/to-wire.js'
import { canonicalJson } from '../../model/json.js'
import { parseGate } from '../../model/trace-gate.js'
import { formatTree, type Tree } from '../terminal/tree.js'

type FullTrace = NonNullable<Decoded<DebugInformation>['check']>
type Caveat = NonNullable<FullTrace['caveatEvaluationInfo']>
type CheckItem = Decoded<v1.CheckBulkPermissionsResponseItem>

/** The parts of a step in a server's trace that the tree shows. */
export interface Trace
  extends Pick<FullTrace, 'resource' | 'permission' | 'result'>,
    Partial<Pick<FullTrace, 'subject' | 'caveatEvaluationInfo' | 'duration' | 'wasCachedResult' | 'source'>> {
  readonly subProblems?: { readonly traces: readonly Trace[] } | null
}

const YES = '✓'
const SYMBOLS = { yes: YES, no: '⨉', conditional: '?' } as const

function symbolForCode(codes: Readonly<Record<keyof typeof SYMBOLS, number>>, code: number): string | undefined {
  const kind = (Object.keys(SYMBOLS) as (keyof typeof SYMBOLS)[]).find((each) => codes[each] === code)
  return kind && SYMBOLS[kind]
}

const stepName = ({ resource, permission }: Trace): string =>
  `${resource?.objectType}:${resource?.objectId} ${permission}`

/** Removes the extra root that a bulk check puts around each trace. */
export function unwrapBulkTrace(item: CheckItem): CheckItem {
  const { debugTrace } = item
  const inner = debugTrace?.check?.subProblems?.traces
  if (!debugTrace?.check || inner?.length !== 1 || stepName(inner[0]) !== stepName(debugTrace.check)) return item
  return { ...item, debugTrace: { ...debugTrace, check: inner[0] } }
}

function durationNote({ duration }: Trace): string {
  if (!duration) return ''
  const nanos = Number(duration.seconds) * 1e9 + duration.nanos
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, nanos)) / 3))
  return ` (${nanos / 1000 ** power}${['ns', 'µs', 'ms', 's'][power]})`
}

function caveatTree({ result, expression, caveatName, context, partialCaveatInfo }: Caveat): Tree {
  const values = fromStruct(context)
  const missing = partialCaveatInfo?.missingRequiredContext ?? []
  return {
    label: `${symbolForCode(CAVEAT_RESULTS, result) ?? '?'} ${expression.replace(/\s*\n\s*/g, ' ')} ${caveatName}`,
    children: [
      { label: values ? canonicalJson(values) : '(no context)' },
      ...(missing.length > 0 ? [{ label: `missing context: ${missing.join(', ')}` }] : []),
    ],
  }
}

function stepSymbol({ result, resource, caveatEvaluationInfo: caveat }: Trace): string {
  const symbol = symbolForCode(CHECK_PERMISSIONSHIP, result)
  // A step that depends on a caveat stays conditional in the trace, and the caveat's own result says how it ended.
  const decided = caveat && symbol === SYMBOLS.conditional && symbolForCode(CAVEAT_RESULTS, caveat.result)
  return decided || (symbol ?? (resource?.objectId.includes(',') ? '∵' : '!'))
}

function stepTree(trace: Trace, ancestors: Set<string>): Tree {
  const { caveatEvaluationInfo: caveat, subject, wasCachedResult } = trace
  const name = stepName(trace)
  // Past this point, a trace that ran into a depth limit only repeats itself.
  if (ancestors.has(name)) return { label: `! ${name} (cycle)` }
  ancestors.add(name)
  const steps = (trace.subProblems?.traces ?? []).map((step) => stepTree(step, ancestors))
  ancestors.delete(name)
  const symbol = stepSymbol(trace)
  if (symbol === YES && steps.length === 0 && !wasCachedResult && subject?.object) {
    const relation = subject.optionalRelation && `#${subject.optionalRelation}`
    steps.push({ label: `${subject.object.objectType}:${subject.object.objectId}${relation}` })
  }
  const gate = parseGate(trace.source)
  const gateNote = gate ? ` (reached if ${gate.caveat}: ${SYMBOLS[gate.result]})` : ''
  return {
    label: `${symbol} ${name}${gateNote}${wasCachedResult ? ' (cached)' : ''}${durationNote(trace)}`,
    children: caveat ? [caveatTree(caveat), ...steps] : steps,
  }
}

export function formatExplanation(trace: Trace): string {
  return formatTree(stepTree(trace, new Set()))
}
