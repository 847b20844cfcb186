import { toObject, toSubject } from '../../api/convert/to-wire.js'
import { objectFrom, subjectFrom } from '../../client/arguments.js'
import { foundSubject, lookupAnswer } from '../../client/remote/from-responses.js'
import type { Found } from '../../evaluate/query.js'
import { CloveError, quote } from '../../model/errors.js'
import { invalid } from '../../model/options.js'
import { printListing, replyJson, withChannel } from '../connection/calls.js'
import { print } from '../terminal/output.js'
import { printable } from '../terminal/escape.js'
import { type Invocation, textFlag } from '../command/client-command.js'
import type { QUESTION_FLAGS, RESOURCES_FLAGS } from './commands.js'
import { circumstancesOf } from './query-options.js'

function formatFound({ id, answer, excluded = [] }: Found): string {
  if (answer.kind === 'no') throw new CloveError('internal', `the server listed ${quote(id)} without a verdict`)
  const note = answer.kind === 'conditional' ? ` (caveated, missing context: ${answer.missing.join(', ')})` : ''
  const exclusions = excluded.map((each) => `\t${formatFound(each)}\n`).join('')
  return printable(id + note) + (exclusions && ` - {\n${exclusions}}`)
}

export function runLookupResources(invocation: Invocation<typeof RESOURCES_FLAGS>): Promise<void> {
  const { values, given } = invocation.flags
  const { json, via, cursor, 'page-limit': pageLimit } = values
  const [resourceObjectType, permission, subject] = invocation.operands
  const parent = textFlag(invocation, 'within')
  if (given.has('via') && (!parent || via.length === 0)) throw invalid('--via needs a relation, and --within')
  const request = {
    resourceObjectType,
    permission,
    subject: toSubject(subjectFrom(subject)),
    optionalLimit: pageLimit,
    withDebug: values.debug,
    within: parent ? { parent: toObject(objectFrom(parent, '--within')), via } : undefined,
    ...circumstancesOf(invocation),
  }
  const rpc = request.within || request.assuming ? 'FindResources' : 'LookupResources'
  return withChannel(invocation, (channel) =>
    printListing({
      call: (optionalCursor) => channel.stream(rpc, { ...request, optionalCursor }),
      show: (reply) =>
        json ? replyJson(rpc, reply) : formatFound({ id: reply.resourceObjectId, answer: lookupAnswer(reply) }),
      label: 'resources found',
      pageLimit,
      cursor,
      showCursor: values['show-cursor'] && !json,
    }),
  ).catch((error) => {
    throw withCycle(error)
  })
}

function withCycle(error: unknown): unknown {
  if (!(error instanceof CloveError)) return error
  const members = [...(error.details.debug_trace_proto_text ?? '').matchAll(/cycle_members:\s*"([^"]*)"/g)]
  if (members.length === 0) return error
  const lines = [error.message, 'these are part of a cycle:', ...members.map(([, member]) => `  ${member}`)]
  return new CloveError(error.code, lines.join('\n'), error.details)
}

export function runLookupSubjects(invocation: Invocation<typeof QUESTION_FLAGS>): Promise<void> {
  const [resource, permission, subjects] = invocation.operands
  const [, type, relation] = /^([^#:]+)(?:#(.+))?$/.exec(subjects) ?? []
  if (!type) throw invalid(`invalid subject type ${quote(subjects)}: expected \`type\` or \`type#relation\``)
  const request = {
    resource: toObject(objectFrom(resource)),
    permission,
    subjectObjectType: type,
    optionalSubjectRelation: relation === '...' ? undefined : relation,
    ...circumstancesOf(invocation),
  }
  const rpc = request.assuming ? 'FindSubjects' : 'LookupSubjects'
  return withChannel(invocation, (channel) =>
    printListing({
      call: () => channel.stream(rpc, request),
      show: (reply) =>
        invocation.flags.values.json ? replyJson(rpc, reply) : `${type}:${formatFound(foundSubject(reply))}`,
      label: 'subjects found',
    }),
  )
}

export async function runList(invocation: Invocation<typeof QUESTION_FLAGS>): Promise<void> {
  const [resource, subject] = invocation.operands
  const request = {
    resource: toObject(objectFrom(resource)),
    subject: toSubject(subjectFrom(subject)),
    ...circumstancesOf(invocation),
  }
  const reply = await withChannel(invocation, (channel) => channel.unary('ListPermissions', request))
  if (invocation.flags.values.json) await print(replyJson('ListPermissions', reply))
  else await print(...reply.permissions.map((held) => formatFound({ id: held.permission, answer: lookupAnswer(held) })))
}
