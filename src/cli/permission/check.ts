// `clove permission check` and `bulk`. They call SpiceDB's standard methods, unless `--assuming` needs Clove's own.

import type { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import { toCheck } from '../../api/convert/to-wire.js'
import { ErrorInfo } from '../../api/status.js'
import { parseObjectRef, parseSubjectRef } from '../../client/arguments.js'
import type { Channel, ResponseOf } from '../../client/remote/channel.js'
import { toBulkCheckResult, toCheckAnswer } from '../../client/remote/from-responses.js'
import type { CheckQuery } from '../../evaluate/query.js'
import { CloveError } from '../../model/errors.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import { formatKey } from '../../model/relationship-text.js'
import type { Invocation } from '../command/client-command.js'
import { formatReplyJson, withChannel } from '../connection/calls.js'
import { parseLine } from '../relationship/line.js'
import { escapeControlCharacters } from '../terminal/escape.js'
import { print } from '../terminal/output.js'
import { formatExplanation, unwrapBulkTrace } from './explain.js'
import { parseFailureTrace } from './failure-trace.js'
import type { BULK_FLAGS, CHECK_FLAGS } from './flags.js'
import { caveatContextFromFlags, queryOptionsFromFlags } from './query-options.js'

type CheckInvocation = Invocation<typeof BULK_FLAGS>
type CheckItem = Decoded<v1.CheckBulkPermissionsResponseItem>

const RESULT_WORDS = { yes: 'true', no: 'false', conditional: 'caveated' } as const

export async function runCheck(invocation: Invocation<typeof CHECK_FLAGS>): Promise<void> {
  const { operands, flags, logger } = invocation
  const { json, 'error-on-no-permission': failUnlessAllowed } = flags.values
  const query = {
    resource: parseObjectRef(operands[0]),
    permission: operands[1],
    subject: parseSubjectRef(operands[2]),
    context: caveatContextFromFlags(invocation),
  }
  const reply = await withChannel(invocation, (channel) => checkOne(channel, invocation, query)).catch(
    async (error) => {
      if (error instanceof CloveError && !json) await print(...explanationLines(invocation, error))
      throw error
    },
  )
  const answer = toCheckAnswer(reply)
  if (failUnlessAllowed && answer.kind !== 'yes') process.exitCode = 1
  if (json) return print(formatReplyJson('CheckPermission', reply))
  if (answer.kind === 'conditional') logger.warn({ fields: answer.missing }, 'the caveat context lacks these fields')
  await print(RESULT_WORDS[answer.kind], ...explanationLines(invocation, reply), ...schemaLines(invocation, reply))
}

export async function runBulk(invocation: CheckInvocation): Promise<void> {
  const sharedContext = caveatContextFromFlags(invocation)
  const checks = invocation.operands.map((text) => parseLine(text.trim()))
  // This throws if a context is nested too deeply to send.
  for (const check of checks) relationshipSize(check)
  const queries = checks.map((check) => ({
    resource: { type: check.resourceType, id: check.resourceId },
    permission: check.relation,
    subject: { type: check.subjectType, id: check.subjectId, relation: check.subjectRelation },
    context: check.caveat?.context ? { ...sharedContext, ...check.caveat.context } : sharedContext,
  }))
  const reply = await withChannel(invocation, (channel) => checkMany(channel, invocation, queries))
  if (invocation.flags.values.json)
    return print(formatReplyJson('CheckBulkPermissions', { ...reply, pairs: reply.pairs.map(withKnownDetails) }))
  for (const [index, pair] of reply.pairs.entries()) {
    const result = toBulkCheckResult(pair)
    const word =
      result instanceof CloveError ? `error: ${escapeControlCharacters(result.message)}` : RESULT_WORDS[result.kind]
    const outcome = result instanceof CloveError ? result : pair.item && unwrapBulkTrace(pair.item)
    await print(`${formatKey(checks[index])} => ${word}`, ...explanationLines(invocation, outcome))
  }
  await print(...schemaLines(invocation, reply.pairs.find(({ item }) => item)?.item))
}

const needsTrace = ({ flags: { values } }: CheckInvocation): boolean => values.explain || values.schema

async function checkOne(
  channel: Channel,
  invocation: CheckInvocation,
  query: CheckQuery,
): Promise<ResponseOf<'CheckPermission'>> {
  const { consistency, assuming } = queryOptionsFromFlags(invocation)
  if (!assuming)
    return channel.unary('CheckPermission', { ...toCheck(query), consistency, withTracing: needsTrace(invocation) })
  const { pairs, checkedAt } = await checkMany(channel, invocation, [query])
  if (!pairs[0].item) throw toBulkCheckResult(pairs[0])
  return { ...unwrapBulkTrace(pairs[0].item), checkedAt }
}

async function checkMany(
  channel: Channel,
  invocation: CheckInvocation,
  queries: readonly CheckQuery[],
): Promise<ResponseOf<'CheckBulkPermissions'>> {
  const { consistency, assuming } = queryOptionsFromFlags(invocation)
  const request = { items: queries.map(toCheck), consistency, assuming, withTracing: needsTrace(invocation) }
  const reply = await channel.unary(assuming ? 'CheckAssuming' : 'CheckBulkPermissions', request)
  if (reply.pairs.length === queries.length && reply.pairs.every(({ item, error }) => item || error)) return reply
  throw new CloveError('internal', 'the server did not answer each question once')
}

/** Drops every error detail but ErrorInfo, because a detail of an unknown type has no JSON form. */
function withKnownDetails(pair: Decoded<v1.CheckBulkPermissionsPair>): Decoded<v1.CheckBulkPermissionsPair> {
  if (!pair.error) return pair
  const details = pair.error.details.filter(({ typeUrl }) => typeUrl.endsWith(`/${ErrorInfo.typeName}`))
  return { ...pair, error: { ...pair.error, details } }
}

function explanationLines({ flags }: CheckInvocation, outcome: CheckItem | CloveError | null | undefined): string[] {
  if (!flags.values.explain) return []
  const trace = outcome instanceof CloveError ? parseFailureTrace(outcome) : outcome?.debugTrace?.check
  return trace ? [formatExplanation(trace)] : []
}

function schemaLines({ flags }: CheckInvocation, checkItem: CheckItem | null | undefined): string[] {
  const text = flags.values.schema && checkItem?.debugTrace?.schemaUsed
  return text ? ['', text.replace(/[^\n\t]+/g, escapeControlCharacters)] : []
}
