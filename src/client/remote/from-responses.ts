// Converts a server's gRPC responses to the model's types. It fails closed: a permissionship that is not explicitly a
// yes or a conditional becomes a no.

import type { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import { CAVEAT_RESULTS, type DebugInformation } from '../../api/convert/debug-trace.js'
import { fromUpdate } from '../../api/convert/from-wire.js'
import { fromStruct } from '../../api/convert/struct.js'
import { CHECK_PERMISSIONSHIP, LOOKUP_PERMISSIONSHIP } from '../../api/convert/to-wire.js'
import { fromStatus, type Status } from '../../api/status.js'
import type { WatchEvent } from '../../engine/watch/watch-events.js'
import { type Answer, type LookupMatch, NO_ANSWER, YES_ANSWER } from '../../evaluate/query.js'
import type { CloveError } from '../../model/errors.js'
import { WILDCARD } from '../../model/names.js'
import { parseGate } from '../../model/trace-gate.js'
import { toVerdict } from '../results.js'
import type { Explanation } from '../types.js'

interface WithPermissionship {
  readonly permissionship: number
  readonly partialCaveatInfo?: Decoded<v1.PartialCaveatInfo | undefined>
}

function toAnswer(
  codes: Readonly<Record<Answer['kind'], number>>,
  { permissionship, partialCaveatInfo }: WithPermissionship,
): Answer {
  if (permissionship === codes.yes) return YES_ANSWER
  if (permissionship !== codes.conditional) return NO_ANSWER
  return { kind: 'conditional', missing: [...new Set(partialCaveatInfo?.missingRequiredContext)] }
}

export const toCheckAnswer = (response: WithPermissionship): Answer => toAnswer(CHECK_PERMISSIONSHIP, response)
export const toLookupAnswer = (response: WithPermissionship): Answer => toAnswer(LOOKUP_PERMISSIONSHIP, response)

export function toBulkCheckResult({ item, error }: Decoded<v1.CheckBulkPermissionsPair>): Answer | CloveError {
  return error ? fromStatus(error as Decoded<Status>) : item ? toCheckAnswer(item) : NO_ANSWER
}

export function toSubjectMatch({ subject, excludedSubjects }: Decoded<v1.LookupSubjectsResponse>): LookupMatch {
  const toMatch = (resolved: Decoded<v1.ResolvedSubject>): LookupMatch => ({
    id: resolved.subjectObjectId,
    answer: toLookupAnswer(resolved),
  })
  if (!subject) return { id: '', answer: NO_ANSWER }
  return subject.subjectObjectId === WILDCARD
    ? { ...toMatch(subject), excluded: excludedSubjects.map(toMatch) }
    : toMatch(subject)
}

export function toExplanation(trace: NonNullable<Decoded<DebugInformation>['check']>): Explanation {
  const { resource, result, caveatEvaluationInfo: caveat, subProblems } = trace
  const answer = caveat
    ? toAnswer(CAVEAT_RESULTS, { permissionship: caveat.result, partialCaveatInfo: caveat.partialCaveatInfo })
    : toCheckAnswer({ permissionship: result })
  const gate = parseGate(trace.source)
  return {
    resource: `${resource?.objectType}:${resource?.objectId}`,
    permission: trace.permission,
    // 0 is the enum's unspecified value.
    ...(result === 0 ? { result: 'unknown', missing: [] } : toVerdict(answer)),
    caveats: caveat?.caveatName ? caveat.caveatName.split(',') : [],
    ...(gate && { gate }),
    repeat: trace.wasCachedResult === true,
    steps: subProblems?.traces.map(toExplanation) ?? [],
  }
}

export function toWatchEvents(message: Decoded<v1.WatchResponse>): WatchEvent[] {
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
