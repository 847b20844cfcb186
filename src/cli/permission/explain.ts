import type { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import { fromStruct } from '../../api/convert/struct.js'
import { CHECK_PERMISSIONSHIP } from '../../api/convert/to-wire.js'
import { CAVEAT_VERDICTS, type DebugInformation } from '../../api/convert/debug-trace.js'
import { parseGate } from '../../model/trace-gate.js'
import { canonicalJson } from '../../model/json.js'
import { formatTree, type Tree } from '../terminal/tree.js'

type FullTrace = NonNullable<Decoded<DebugInformation>['check']>
type Caveat = NonNullable<FullTrace['caveatEvaluationInfo']>
type Verdict = Decoded<v1.CheckBulkPermissionsResponseItem>

/** What the tree shows of a step of a server's trace. */
export interface Trace
  extends Pick<FullTrace, 'resource' | 'permission' | 'result'>,
    Partial<Pick<FullTrace, 'subject' | 'caveatEvaluationInfo' | 'duration' | 'wasCachedResult' | 'source'>> {
  readonly subProblems?: { readonly traces: readonly Trace[] } | null
}

const YES = '✓'
const MARKS = { yes: YES, no: '⨉', conditional: '?' } as const

function markBy(codes: Readonly<Record<keyof typeof MARKS, number>>, code: number): string | undefined {
  const kind = (Object.keys(MARKS) as (keyof typeof MARKS)[]).find((each) => codes[each] === code)
  return kind && MARKS[kind]
}

const nameOf = ({ resource, permission }: Trace): string =>
  `${resource?.objectType}:${resource?.objectId} ${permission}`

/** Takes off the extra root that a bulk check puts around each trace. */
export function unwrapped(verdict: Verdict): Verdict {
  const { debugTrace } = verdict
  const inner = debugTrace?.check?.subProblems?.traces
  if (!debugTrace?.check || inner?.length !== 1 || nameOf(inner[0]) !== nameOf(debugTrace.check)) return verdict
  return { ...verdict, debugTrace: { ...debugTrace, check: inner[0] } }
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
    label: `${markBy(CAVEAT_VERDICTS, result) ?? '?'} ${expression.replace(/\s*\n\s*/g, ' ')} ${caveatName}`,
    children: [
      { label: values ? canonicalJson(values) : '(no context)' },
      ...(missing.length > 0 ? [{ label: `missing context: ${missing.join(', ')}` }] : []),
    ],
  }
}

function markOf({ result, resource, caveatEvaluationInfo: caveat }: Trace): string {
  const mark = markBy(CHECK_PERMISSIONSHIP, result)
  // A step that hangs on a caveat stays conditional, and the caveat has the verdict.
  const decided = caveat && mark === MARKS.conditional && markBy(CAVEAT_VERDICTS, caveat.result)
  return decided || (mark ?? (resource?.objectId.includes(',') ? '∵' : '!'))
}

function stepTree(trace: Trace, above: Set<string>): Tree {
  const { caveatEvaluationInfo: caveat, subject, wasCachedResult } = trace
  const name = nameOf(trace)
  // Past this point, a trace that ran into a depth limit only repeats itself.
  if (above.has(name)) return { label: `! ${name} (cycle)` }
  above.add(name)
  const steps = (trace.subProblems?.traces ?? []).map((step) => stepTree(step, above))
  above.delete(name)
  const mark = markOf(trace)
  if (mark === YES && steps.length === 0 && !wasCachedResult && subject?.object) {
    const relation = subject.optionalRelation && `#${subject.optionalRelation}`
    steps.push({ label: `${subject.object.objectType}:${subject.object.objectId}${relation}` })
  }
  const gate = parseGate(trace.source)
  const gateNote = gate ? ` (reached if ${gate.caveat}: ${MARKS[gate.result]})` : ''
  return {
    label: `${mark} ${name}${gateNote}${wasCachedResult ? ' (cached)' : ''}${durationNote(trace)}`,
    children: caveat ? [caveatTree(caveat), ...steps] : steps,
  }
}

/** The tree that `--explain` prints. */
export function explanation(trace: Trace): string {
  return formatTree(stepTree(trace, new Set()))
}
