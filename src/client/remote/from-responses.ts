// A server's replies in the model's terms. Whatever is not plainly a yes or a conditional counts as no.
import type { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import { fromUpdate } from '../../api/convert/from-wire.js'
import { fromStatus, type Status } from '../../api/status.js'
import { fromStruct } from '../../api/convert/struct.js'
import { CHECK_PERMISSIONSHIP, LOOKUP_PERMISSIONSHIP } from '../../api/convert/to-wire.js'
import { CAVEAT_VERDICTS, type DebugInformation } from '../../api/convert/debug-trace.js'
import type { WatchEvent } from '../../engine/watch/watch-events.js'
import { type Answer, type Found, NO_ANSWER, YES_ANSWER } from '../../evaluate/query.js'
import type { CloveError } from '../../model/errors.js'
import { parseGate } from '../../model/trace-gate.js'
import { WILDCARD } from '../../model/names.js'
import { verdictOf } from '../results.js'
import type { Explanation } from '../types.js'

interface Judged {
  readonly permissionship: number
  readonly partialCaveatInfo?: Decoded<v1.PartialCaveatInfo | undefined>
}

function answerBy(
  codes: Readonly<Record<Answer['kind'], number>>,
  { permissionship, partialCaveatInfo }: Judged,
): Answer {
  if (permissionship === codes.yes) return YES_ANSWER
  if (permissionship !== codes.conditional) return NO_ANSWER
  return { kind: 'conditional', missing: [...new Set(partialCaveatInfo?.missingRequiredContext)] }
}

export const checkAnswer = (reply: Judged): Answer => answerBy(CHECK_PERMISSIONSHIP, reply)
export const lookupAnswer = (reply: Judged): Answer => answerBy(LOOKUP_PERMISSIONSHIP, reply)

export function pairResult({ item, error }: Decoded<v1.CheckBulkPermissionsPair>): Answer | CloveError {
  return error ? fromStatus(error as Decoded<Status>) : item ? checkAnswer(item) : NO_ANSWER
}

export function foundSubject({ subject, excludedSubjects }: Decoded<v1.LookupSubjectsResponse>): Found {
  const one = (resolved: Decoded<v1.ResolvedSubject>): Found => ({
    id: resolved.subjectObjectId,
    answer: lookupAnswer(resolved),
  })
  if (!subject) return { id: '', answer: NO_ANSWER }
  return subject.subjectObjectId === WILDCARD ? { ...one(subject), excluded: excludedSubjects.map(one) } : one(subject)
}

export function explanationOf(trace: NonNullable<Decoded<DebugInformation>['check']>): Explanation {
  const { resource, result, caveatEvaluationInfo: caveat, subProblems } = trace
  const answer = caveat
    ? answerBy(CAVEAT_VERDICTS, { permissionship: caveat.result, partialCaveatInfo: caveat.partialCaveatInfo })
    : checkAnswer({ permissionship: result })
  const gate = parseGate(trace.source)
  return {
    resource: `${resource?.objectType}:${resource?.objectId}`,
    permission: trace.permission,
    ...(result === 0 ? { result: 'unknown', missing: [] } : verdictOf(answer)),
    caveats: caveat?.caveatName ? caveat.caveatName.split(',') : [],
    ...(gate && { gate }),
    repeat: trace.wasCachedResult === true,
    steps: subProblems?.traces.map(explanationOf) ?? [],
  }
}

export function watchEvents(message: Decoded<v1.WatchResponse>): WatchEvent[] {
  const common = {
    token: message.changesThrough?.token ?? '',
    metadata: fromStruct(message.optionalTransactionMetadata),
  }
  const events: WatchEvent[] = []
  if (message.updates.length > 0) events.push({ ...common, kind: 'updates', updates: message.updates.map(fromUpdate) })
  if (message.schemaUpdated) events.push({ ...common, kind: 'schema' })
  if (message.isCheckpoint) events.push({ token: common.token, kind: 'checkpoint' })
  return events
}
