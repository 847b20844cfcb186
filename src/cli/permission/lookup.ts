// `clove permission lookup-resources`, `lookup-subjects` and `list`. The two lookups call SpiceDB's standard methods,
// unless `--assuming` or `--within` needs Clove's own.

import { toObject, toSubject } from '../../api/convert/to-wire.js'
import { parseObjectRef, parseSubjectRef } from '../../client/arguments.js'
import { toLookupAnswer, toSubjectMatch } from '../../client/remote/from-responses.js'
import type { LookupMatch } from '../../evaluate/query.js'
import { CloveError, invalidArgumentError, quote } from '../../model/errors.js'
import { type Invocation, nonEmptyFlag } from '../command/client-command.js'
import { formatReplyJson, printListing, withChannel } from '../connection/calls.js'
import { escapeControlCharacters } from '../terminal/escape.js'
import { print } from '../terminal/output.js'
import type { LOOKUP_RESOURCES_FLAGS, QUERY_FLAGS } from './flags.js'
import { queryOptionsFromFlags } from './query-options.js'

function formatMatch({ id, answer, excluded = [] }: LookupMatch): string {
  if (answer.kind === 'no') throw new CloveError('internal', `the server listed ${quote(id)} without a verdict`)
  const note = answer.kind === 'conditional' ? ` (caveated, missing context: ${answer.missing.join(', ')})` : ''
  const exclusions = excluded.map((each) => `\t${formatMatch(each)}\n`).join('')
  return escapeControlCharacters(id + note) + (exclusions && ` - {\n${exclusions}}`)
}

export function runLookupResources(invocation: Invocation<typeof LOOKUP_RESOURCES_FLAGS>): Promise<void> {
  const { values, given } = invocation.flags
  const { json, via, cursor, 'page-limit': pageLimit } = values
  const [resourceObjectType, permission, subject] = invocation.operands
  const parent = nonEmptyFlag(invocation, 'within')
  if (given.has('via') && (!parent || via.length === 0))
    throw invalidArgumentError('--via needs a relation, and --within')
  const request = {
    resourceObjectType,
    permission,
    subject: toSubject(parseSubjectRef(subject)),
    optionalLimit: pageLimit,
    withDebug: values.debug,
    within: parent ? { parent: toObject(parseObjectRef(parent, '--within')), via } : undefined,
    ...queryOptionsFromFlags(invocation),
  }
  const rpc = request.within || request.assuming ? 'FindResources' : 'LookupResources'
  return withChannel(invocation, (channel) =>
    printListing({
      call: (optionalCursor) => channel.stream(rpc, { ...request, optionalCursor }),
      format: (reply) =>
        json ? formatReplyJson(rpc, reply) : formatMatch({ id: reply.resourceObjectId, answer: toLookupAnswer(reply) }),
      label: 'resources found',
      pageLimit,
      cursor,
      showCursor: values['show-cursor'] && !json,
    }),
  ).catch((error) => {
    throw withCycleMembers(error)
  })
}

function withCycleMembers(error: unknown): unknown {
  if (!(error instanceof CloveError)) return error
  const members = [...(error.details.debug_trace_proto_text ?? '').matchAll(/cycle_members:\s*"([^"]*)"/g)]
  if (members.length === 0) return error
  const lines = [error.message, 'these are part of a cycle:', ...members.map(([, member]) => `  ${member}`)]
  return new CloveError(error.code, lines.join('\n'), error.details)
}

export function runLookupSubjects(invocation: Invocation<typeof QUERY_FLAGS>): Promise<void> {
  const [resource, permission, subjects] = invocation.operands
  const [, type, relation] = /^([^#:]+)(?:#(.+))?$/.exec(subjects) ?? []
  if (!type)
    throw invalidArgumentError(`invalid subject type ${quote(subjects)}: expected \`type\` or \`type#relation\``)
  const request = {
    resource: toObject(parseObjectRef(resource)),
    permission,
    subjectObjectType: type,
    optionalSubjectRelation: relation === '...' ? undefined : relation,
    ...queryOptionsFromFlags(invocation),
  }
  const rpc = request.assuming ? 'FindSubjects' : 'LookupSubjects'
  return withChannel(invocation, (channel) =>
    printListing({
      call: () => channel.stream(rpc, request),
      format: (reply) =>
        invocation.flags.values.json ? formatReplyJson(rpc, reply) : `${type}:${formatMatch(toSubjectMatch(reply))}`,
      label: 'subjects found',
    }),
  )
}

export async function runList(invocation: Invocation<typeof QUERY_FLAGS>): Promise<void> {
  const [resource, subject] = invocation.operands
  const request = {
    resource: toObject(parseObjectRef(resource)),
    subject: toSubject(parseSubjectRef(subject)),
    ...queryOptionsFromFlags(invocation),
  }
  const reply = await withChannel(invocation, (channel) => channel.unary('ListPermissions', request))
  if (invocation.flags.values.json) await print(formatReplyJson('ListPermissions', reply))
  else
    await print(...reply.permissions.map((held) => formatMatch({ id: held.permission, answer: toLookupAnswer(held) })))
}
