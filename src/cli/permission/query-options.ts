import type { v1 } from '@authzed/authzed-node'
import type { Encodable } from '../../api/codec.js'
import { toStruct } from '../../api/convert/struct.js'
import { toRelationship } from '../../api/convert/to-wire.js'
import { messageOf } from '../../model/errors.js'
import type { JsonObject } from '../../model/json.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import { invalid } from '../../model/options.js'
import { consistencyOf } from '../connection/calls.js'
import { parseContext } from '../flags/caveat-context.js'
import { parseLine } from '../relationship/line.js'
import type { Invocation } from '../command/client-command.js'
import type { QUESTION_FLAGS } from './commands.js'

type Asking = Invocation<typeof QUESTION_FLAGS>

interface Circumstances extends Encodable<Pick<v1.CheckPermissionRequest, 'consistency' | 'context'>> {
  /** Absent unless there are some, as only Clove's own methods take them. */
  readonly assuming?: readonly Encodable<v1.Relationship>[]
}

export function contextOf({ flags }: Asking): JsonObject | undefined {
  const text = flags.values['caveat-context']
  return text ? parseContext(text, '--caveat-context') : undefined
}

function assumed(text: string): Encodable<v1.Relationship> {
  try {
    const relationship = parseLine(text.trim())
    // This refuses a context that is nested too deep to send.
    relationshipSize(relationship)
    return toRelationship(relationship)
  } catch (error) {
    throw invalid(`--assuming: ${messageOf(error)}`)
  }
}

/** The fields that the flags give to every kind of question. */
export function circumstancesOf(invocation: Asking): Circumstances {
  const { given, values } = invocation.flags
  const context = contextOf(invocation)
  return {
    consistency: consistencyOf(invocation),
    context: context && toStruct(context),
    assuming: given.has('assuming') ? values.assuming.map(assumed) : undefined,
  }
}
