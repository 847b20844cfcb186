import { randomBytes } from 'node:crypto'
import type { v1 } from '@authzed/authzed-node'
import type { At, Engine } from '../../engine/engine.js'
import { textOf } from '../../engine/plan-cache.js'
import { ExclusionCycle } from '../../evaluate/check/undecided.js'
import type { Answer, CheckQuestion } from '../../evaluate/query.js'
import type { TraceStep } from '../../evaluate/trace.js'
import { CloveError } from '../../model/errors.js'
import { formatGate } from '../../model/trace-gate.js'
import type { JsonObject } from '../../model/json.js'
import type { Schema } from '../../schema/schema.js'
import type { Encodable } from '../codec.js'
import { toStruct } from './struct.js'
import { CHECK_PERMISSIONSHIP, toCaveatInfo, toObject, toSubject } from './to-wire.js'

// The official client exports neither these types nor their enums.
export type DebugInformation = NonNullable<v1.CheckPermissionResponse['debugTrace']>
type Trace = Encodable<NonNullable<DebugInformation['check']>>

export interface TracedAnswer {
  readonly answer: Answer
  readonly debugTrace?: Encodable<DebugInformation>
}

/** What all the traces of one call share. */
interface Tracing {
  readonly schema: Schema
  /** Counts repeated text, and throws if there is too much. */
  spend(characters: number): void
  nextId(): string
}

const [RELATION, PERMISSION] = [1, 2]
const UNSPECIFIED = 0
export const CAVEAT_VERDICTS = { no: 2, yes: 3, conditional: 4 } as const

/** Each trace repeats the schema, and each caveated step the contexts. */
const MOST_REPEATED_CHARACTERS = 32 * 1024 * 1024
/** A status travels in a trailer, of which clients take about 8 KiB. */
const MOST_ERROR_TRACE_CHARACTERS = 2500

/** Answers with their traces. In a bulk check, SpiceDB wraps each trace in one more root. */
export async function tracedAnswers(
  engine: Engine,
  asking: Readonly<Parameters<Engine['explain']>>,
  wrapped: boolean,
): Promise<At<(TracedAnswer | CloveError)[]>> {
  const {
    value: { traces, schema },
    token,
  } = await engine.explain(...asking)
  const [questions] = asking
  const schemaUsed = await textOf(schema)
  let repeated = 0
  const spend = (characters: number): void => {
    repeated += characters
    if (repeated <= MOST_REPEATED_CHARACTERS) return
    throw new CloveError('resource_exhausted', 'the traces are too large to send; trace fewer questions at once')
  }
  const tracing = { schema, spend, nextId: operationIds() }
  const value = traces.map((root, index) => {
    if (root instanceof CloveError) return root
    if (root.outcome instanceof CloveError) return withTrace(root.outcome, root, questions[index])
    spend(schemaUsed.length)
    const trace = toTrace(root, questions[index], tracing)
    const check = wrapped
      ? { ...trace, traceOperationId: tracing.nextId(), wasCachedResult: undefined, subProblems: { traces: [trace] } }
      : trace
    return { answer: root.outcome, debugTrace: { check, schemaUsed } }
  })
  return { value, token }
}

/** Unique ids, kept short because a trace may have 100,000 nodes. */
function operationIds(): () => string {
  const prefix = randomBytes(6).toString('base64url')
  let count = 0
  return () => prefix + (count++).toString(36)
}

function resultOf({ outcome, caveats }: TraceStep): number {
  if (outcome instanceof CloveError) return UNSPECIFIED
  // As in SpiceDB, a step that hangs on a caveat stays conditional, and its verdict is in the caveat's information.
  return caveats.length > 0 ? CHECK_PERMISSIONSHIP.conditional : CHECK_PERMISSIONSHIP[outcome.kind]
}

function toTrace(step: TraceStep, question: CheckQuestion, tracing: Tracing): Trace {
  const { schema, spend, nextId } = tracing
  const { outcome, caveats, children } = step
  const trace = {
    resource: toObject(step.resource),
    permission: step.name,
    permissionType: step.isPermission ? PERMISSION : RELATION,
    subject: toSubject(question.subject),
    result: resultOf(step),
    traceOperationId: nextId(),
    source: step.gate && formatGate(step.gate),
    ...(children.length > 0
      ? { subProblems: { traces: children.map((child) => toTrace(child, question, tracing)) } }
      : { wasCachedResult: step.repeat }),
  }
  if (outcome instanceof CloveError || trace.result !== CHECK_PERMISSIONSHIP.conditional) return trace
  const names = [...new Set(caveats.map(({ name }) => name))]
  const expression = names.map((name) => schema.caveats.get(name)?.caveat.expression).join('; ')
  const contexts = [question.context, ...caveats.map(({ context }) => context)]
  const context: JsonObject = Object.fromEntries(contexts.flatMap((each) => Object.entries(each ?? {})))
  spend(expression.length + JSON.stringify(context).length)
  const caveatEvaluationInfo = {
    caveatName: names.join(','),
    expression,
    context: toStruct(context),
    result: CAVEAT_VERDICTS[outcome.kind],
    partialCaveatInfo: toCaveatInfo(outcome),
  }
  return { ...trace, caveatEvaluationInfo }
}

/** Adds as much of the way to a failure as fits, as a DebugInformation in protobuf's text format. */
function withTrace(error: CloveError, root: TraceStep, { subject }: CheckQuestion): CloveError {
  const object = ({ type, id }: TraceStep['resource']): string => `{object_type:"${type}" object_id:"${id}"}`
  let inner = ''
  let levels = 0
  for (
    let step: TraceStep | undefined = root;
    step;
    step = step.children.find(({ outcome }) => outcome instanceof CloveError)
  ) {
    const type = `PERMISSION_TYPE_${step.isPermission ? 'PERMISSION' : 'RELATION'}`
    const who = `subject:{object:${object(subject)} optional_relation:"${subject.relation}"}`
    const fields = `resource:${object(step.resource)} permission:"${step.name}" permission_type:${type} ${who}`
    const longer = step === root ? fields : `${inner} sub_problems:{traces:{${fields}`
    if (longer.length > MOST_ERROR_TRACE_CHARACTERS) break
    inner = longer
    if (step !== root) levels++
  }
  const text = `check:{${inner}${'}}'.repeat(levels)}}`
  return new CloveError(error.code, error.message, { ...error.details, debug_trace_proto_text: text })
}

/** If a cycle caused the failure, adds as many of its members as fit, in protobuf's text format. */
export function withCycleMembers(error: unknown): unknown {
  if (!(error instanceof ExclusionCycle)) return error
  let text = ''
  for (const member of error.members) {
    const longer = `${text} cycle_members:"${member}"`.trimStart()
    if (longer.length > MOST_ERROR_TRACE_CHARACTERS) break
    text = longer
  }
  return new CloveError(error.code, error.message, { ...error.details, debug_trace_proto_text: text })
}
