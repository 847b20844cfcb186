// Runs the checks of a request that sets `with_tracing`, and converts their traces to SpiceDB's `DebugInformation`. If
// a check fails, part of the trace is added to the error's details instead.

import { randomBytes } from 'node:crypto'
import type { v1 } from '@authzed/authzed-node'
import type { Engine, WithToken } from '../../engine/engine.js'
import { formattedSchema } from '../../engine/plan-cache.js'
import { ExclusionCycleError } from '../../evaluate/check/undecided.js'
import type { Answer, CheckQuery } from '../../evaluate/query.js'
import type { TraceStep } from '../../evaluate/trace.js'
import { CloveError } from '../../model/errors.js'
import type { JsonObject } from '../../model/json.js'
import { formatGate } from '../../model/trace-gate.js'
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
interface TraceContext {
  readonly schema: Schema
  /** Adds to the total of repeated text, and throws once that passes `MAX_REPEATED_CHARACTERS`. */
  countRepeatedText(characters: number): void
  nextId(): string
}

const [RELATION, PERMISSION] = [1, 2]
const UNSPECIFIED = 0
export const CAVEAT_RESULTS = { no: 2, yes: 3, conditional: 4 } as const

/** Each trace repeats the schema, and each step with a caveat repeats the contexts. */
const MAX_REPEATED_CHARACTERS = 32 * 1024 * 1024
/** A status is sent in a trailer, and clients accept only about 8 KiB of those. */
const MAX_ERROR_TRACE_CHARACTERS = 2500

/** Runs checks and returns each answer with its trace. As in SpiceDB, a bulk check's traces get one extra root node. */
export async function checkWithTraces(
  engine: Engine,
  checkArgs: Readonly<Parameters<Engine['explain']>>,
  isBulk: boolean,
): Promise<WithToken<(TracedAnswer | CloveError)[]>> {
  const {
    value: { traces, schema },
    token,
  } = await engine.explain(...checkArgs)
  const [queries] = checkArgs
  const schemaUsed = await formattedSchema(schema)
  let repeatedCharacters = 0
  const countRepeatedText = (characters: number): void => {
    repeatedCharacters += characters
    if (repeatedCharacters <= MAX_REPEATED_CHARACTERS) return
    throw new CloveError('resource_exhausted', 'the traces are too large to send; trace fewer questions at once')
  }
  const traceContext = { schema, countRepeatedText, nextId: createIdGenerator() }
  const value = traces.map((root, index) => {
    if (root instanceof CloveError) return root
    if (root.outcome instanceof CloveError) return withDebugTrace(root.outcome, root, queries[index])
    countRepeatedText(schemaUsed.length)
    const trace = toTrace(root, queries[index], traceContext)
    const check = isBulk
      ? {
          ...trace,
          traceOperationId: traceContext.nextId(),
          wasCachedResult: undefined,
          subProblems: { traces: [trace] },
        }
      : trace
    return { answer: root.outcome, debugTrace: { check, schemaUsed } }
  })
  return { value, token }
}

/** The ids are unique, and short because a trace may have 100,000 nodes. */
function createIdGenerator(): () => string {
  const prefix = randomBytes(6).toString('base64url')
  let count = 0
  return () => prefix + (count++).toString(36)
}

function toPermissionship({ outcome, caveats }: TraceStep): number {
  if (outcome instanceof CloveError) return UNSPECIFIED
  // As in SpiceDB, a step that depends on a caveat stays conditional. Its verdict goes in `caveatEvaluationInfo`.
  return caveats.length > 0 ? CHECK_PERMISSIONSHIP.conditional : CHECK_PERMISSIONSHIP[outcome.kind]
}

function toTrace(step: TraceStep, query: CheckQuery, traceContext: TraceContext): Trace {
  const { schema, countRepeatedText, nextId } = traceContext
  const { outcome, caveats, children } = step
  const trace = {
    resource: toObject(step.resource),
    permission: step.name,
    permissionType: step.isPermission ? PERMISSION : RELATION,
    subject: toSubject(query.subject),
    result: toPermissionship(step),
    traceOperationId: nextId(),
    source: step.gate && formatGate(step.gate),
    ...(children.length > 0
      ? { subProblems: { traces: children.map((child) => toTrace(child, query, traceContext)) } }
      : { wasCachedResult: step.repeat }),
  }
  if (outcome instanceof CloveError || trace.result !== CHECK_PERMISSIONSHIP.conditional) return trace
  const names = [...new Set(caveats.map(({ name }) => name))]
  const expression = names.map((name) => schema.caveats.get(name)?.caveat.expression).join('; ')
  const contexts = [query.context, ...caveats.map(({ context }) => context)]
  const context: JsonObject = Object.fromEntries(contexts.flatMap((each) => Object.entries(each ?? {})))
  countRepeatedText(expression.length + JSON.stringify(context).length)
  const caveatEvaluationInfo = {
    caveatName: names.join(','),
    expression,
    context: toStruct(context),
    result: CAVEAT_RESULTS[outcome.kind],
    partialCaveatInfo: toCaveatInfo(outcome),
  }
  return { ...trace, caveatEvaluationInfo }
}

/** Adds the path from the root to the failed step, as far as it fits, as a DebugInformation in protobuf text format. */
function withDebugTrace(error: CloveError, root: TraceStep, { subject }: CheckQuery): CloveError {
  const object = ({ type, id }: TraceStep['resource']): string => `{object_type:"${type}" object_id:"${id}"}`
  let inner = ''
  let levels = 0
  for (
    let step: TraceStep | undefined = root;
    step;
    step = step.children.find(({ outcome }) => outcome instanceof CloveError)
  ) {
    const type = `PERMISSION_TYPE_${step.isPermission ? 'PERMISSION' : 'RELATION'}`
    const subjectText = `subject:{object:${object(subject)} optional_relation:"${subject.relation}"}`
    const fields = `resource:${object(step.resource)} permission:"${step.name}" permission_type:${type} ${subjectText}`
    const extended = step === root ? fields : `${inner} sub_problems:{traces:{${fields}`
    if (extended.length > MAX_ERROR_TRACE_CHARACTERS) break
    inner = extended
    if (step !== root) levels++
  }
  const text = `check:{${inner}${'}}'.repeat(levels)}}`
  return new CloveError(error.code, error.message, { ...error.details, debug_trace_proto_text: text })
}

/** If an exclusion cycle caused the error, adds as many of the cycle's members as fit, in protobuf text format. */
export function withCycleMembers(error: unknown): unknown {
  if (!(error instanceof ExclusionCycleError)) return error
  let text = ''
  for (const member of error.members) {
    const extended = `${text} cycle_members:"${member}"`.trimStart()
    if (extended.length > MAX_ERROR_TRACE_CHARACTERS) break
    text = extended
  }
  return new CloveError(error.code, error.message, { ...error.details, debug_trace_proto_text: text })
}
