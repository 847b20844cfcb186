// Turns the flags that checks and lookups share into request fields: the consistency, the caveat context, and the
// assumed relationships.

import type { v1 } from '@authzed/authzed-node'
import type { Encodable } from '../../api/codec.js'
import { toStruct } from '../../api/convert/struct.js'
import { toRelationship } from '../../api/convert/to-wire.js'
import { invalidArgumentError, messageOf } from '../../model/errors.js'
import type { JsonObject } from '../../model/json.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import type { Invocation } from '../command/client-command.js'
import { consistencyFromFlags } from '../connection/calls.js'
import { parseCaveatContext } from '../flags/caveat-context.js'
import { parseLine } from '../relationship/line.js'
import type { QUERY_FLAGS } from './flags.js'

type QueryInvocation = Invocation<typeof QUERY_FLAGS>

interface QueryOptions extends Encodable<Pick<v1.CheckPermissionRequest, 'consistency' | 'context'>> {
  /** Undefined without `--assuming`, because only Clove's own methods accept it. */
  readonly assuming?: readonly Encodable<v1.Relationship>[]
}

export function caveatContextFromFlags({ flags }: QueryInvocation): JsonObject | undefined {
  const text = flags.values['caveat-context']
  return text ? parseCaveatContext(text, '--caveat-context') : undefined
}

function parseAssumedRelationship(text: string): Encodable<v1.Relationship> {
  try {
    const relationship = parseLine(text.trim())
    // This throws if the context is nested too deeply to send.
    relationshipSize(relationship)
    return toRelationship(relationship)
  } catch (error) {
    throw invalidArgumentError(`--assuming: ${messageOf(error)}`)
  }
}

export function queryOptionsFromFlags(invocation: QueryInvocation): QueryOptions {
  const { given, values } = invocation.flags
  const context = caveatContextFromFlags(invocation)
  return {
    consistency: consistencyFromFlags(invocation),
    context: context && toStruct(context),
    assuming: given.has('assuming') ? values.assuming.map(parseAssumedRelationship) : undefined,
  }
}
