import type { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import { ErrorInfo } from '../../api/status.js'
import { toCheck } from '../../api/convert/to-wire.js'
import { objectFrom, subjectFrom } from '../../client/arguments.js'
import type { Channel, ResponseOf } from '../../client/remote/channel.js'
import { checkAnswer, pairResult } from '../../client/remote/from-responses.js'
import type { CheckQuestion } from '../../evaluate/query.js'
import { CloveError } from '../../model/errors.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import { formatKey } from '../../model/relationship-text.js'
import { replyJson, withChannel } from '../connection/calls.js'
import { print } from '../terminal/output.js'
import { printable } from '../terminal/escape.js'
import { parseLine } from '../relationship/line.js'
import type { Invocation } from '../command/client-command.js'
import type { BULK_FLAGS, CHECK_FLAGS } from './commands.js'
import { explanation, unwrapped } from './explain.js'
import { failureTrace } from './failure-trace.js'
import { circumstancesOf, contextOf } from './query-options.js'

type Checking = Invocation<typeof BULK_FLAGS>
type Verdict = Decoded<v1.CheckBulkPermissionsResponseItem>

const WORDS = { yes: 'true', no: 'false', conditional: 'caveated' } as const

export async function runCheck(invocation: Invocation<typeof CHECK_FLAGS>): Promise<void> {
  const { operands, flags, logger } = invocation
  const { json, 'error-on-no-permission': mustHave } = flags.values
  const question = {
    resource: objectFrom(operands[0]),
    permission: operands[1],
    subject: subjectFrom(operands[2]),
    context: contextOf(invocation),
  }
  const reply = await withChannel(invocation, (channel) => checkOne(channel, invocation, question)).catch(
    async (error) => {
      if (error instanceof CloveError && !json) await print(...detailsOf(invocation, error))
      throw error
    },
  )
  const answer = checkAnswer(reply)
  if (mustHave && answer.kind !== 'yes') process.exitCode = 1
  if (json) return print(replyJson('CheckPermission', reply))
  if (answer.kind === 'conditional') logger.warn({ fields: answer.missing }, 'the caveat context lacks these fields')
  await print(WORDS[answer.kind], ...detailsOf(invocation, reply), ...schemaOf(invocation, reply))
}

export async function runBulk(invocation: Checking): Promise<void> {
  const shared = contextOf(invocation)
  const checks = invocation.operands.map((text) => parseLine(text.trim()))
  // This refuses a context that is nested too deep to send.
  for (const check of checks) relationshipSize(check)
  const questions = checks.map((check) => ({
    resource: { type: check.resourceType, id: check.resourceId },
    permission: check.relation,
    subject: { type: check.subjectType, id: check.subjectId, relation: check.subjectRelation },
    context: check.caveat?.context ? { ...shared, ...check.caveat.context } : shared,
  }))
  const reply = await withChannel(invocation, (channel) => checkMany(channel, invocation, questions))
  if (invocation.flags.values.json)
    return print(replyJson('CheckBulkPermissions', { ...reply, pairs: reply.pairs.map(withKnownDetails) }))
  for (const [index, pair] of reply.pairs.entries()) {
    const result = pairResult(pair)
    const word = result instanceof CloveError ? `error: ${printable(result.message)}` : WORDS[result.kind]
    const outcome = result instanceof CloveError ? result : pair.item && unwrapped(pair.item)
    await print(`${formatKey(checks[index])} => ${word}`, ...detailsOf(invocation, outcome))
  }
  await print(...schemaOf(invocation, reply.pairs.find(({ item }) => item)?.item))
}

const tracing = ({ flags: { values } }: Checking): boolean => values.explain || values.schema

async function checkOne(
  channel: Channel,
  invocation: Checking,
  question: CheckQuestion,
): Promise<ResponseOf<'CheckPermission'>> {
  const { consistency, assuming } = circumstancesOf(invocation)
  if (!assuming)
    return channel.unary('CheckPermission', { ...toCheck(question), consistency, withTracing: tracing(invocation) })
  const { pairs, checkedAt } = await checkMany(channel, invocation, [question])
  if (!pairs[0].item) throw pairResult(pairs[0])
  return { ...unwrapped(pairs[0].item), checkedAt }
}

async function checkMany(
  channel: Channel,
  invocation: Checking,
  questions: readonly CheckQuestion[],
): Promise<ResponseOf<'CheckBulkPermissions'>> {
  const { consistency, assuming } = circumstancesOf(invocation)
  const request = { items: questions.map(toCheck), consistency, assuming, withTracing: tracing(invocation) }
  const reply = await channel.unary(assuming ? 'CheckAssuming' : 'CheckBulkPermissions', request)
  if (reply.pairs.length === questions.length && reply.pairs.every(({ item, error }) => item || error)) return reply
  throw new CloveError('internal', 'the server did not answer each question once')
}

/** A detail of a type that is not known here has no JSON form. */
function withKnownDetails(pair: Decoded<v1.CheckBulkPermissionsPair>): Decoded<v1.CheckBulkPermissionsPair> {
  if (!pair.error) return pair
  const details = pair.error.details.filter(({ typeUrl }) => typeUrl.endsWith(`/${ErrorInfo.typeName}`))
  return { ...pair, error: { ...pair.error, details } }
}

function detailsOf({ flags }: Checking, outcome: Verdict | CloveError | null | undefined): string[] {
  if (!flags.values.explain) return []
  const trace = outcome instanceof CloveError ? failureTrace(outcome) : outcome?.debugTrace?.check
  return trace ? [explanation(trace)] : []
}

function schemaOf({ flags }: Checking, verdict: Verdict | null | undefined): string[] {
  const text = flags.values.schema && verdict?.debugTrace?.schemaUsed
  return text ? ['', text.replace(/[^\n\t]+/g, printable)] : []
}
