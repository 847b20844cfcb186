// `clove relationship create`, `touch` and `delete`: each writes one relationship from its operands, or many from
// standard input.

import { toUpdate } from '../../api/convert/to-wire.js'
import { writeLines } from '../../client/bulk/write-lines.js'
import { readLines } from '../../files/lines.js'
import { invalidArgumentError, quote } from '../../model/errors.js'
import { parseInstant } from '../../model/instant.js'
import { CAVEAT_NAME, requireName } from '../../model/names.js'
import { structSize } from '../../model/protobuf-size.js'
import type { CaveatRef, Relationship, Update } from '../../model/relationship.js'
import { type Invocation, nonEmptyFlag } from '../command/client-command.js'
import { formatReplyJson, withChannel } from '../connection/calls.js'
import { parseCaveatContext } from '../flags/caveat-context.js'
import { ignoreBrokenPipe } from '../terminal/output.js'
import { ProgressLine } from '../terminal/progress-line.js'
import type { WRITE_FLAGS } from './flags.js'
import { parseLine, parseWords } from './line.js'

export async function runWrite(
  operation: Update['operation'],
  invocation: Invocation<typeof WRITE_FLAGS>,
): Promise<void> {
  const { operands, flags } = invocation
  const withTraits = traitsFromFlags(invocation)
  const single = operands.length > 0 || process.stdin.isTTY ? withTraits(parseOperands(operands)) : undefined
  const verb = operation === 'delete' ? 'deleted' : 'written'
  const progress = new ProgressLine(`relationships ${verb}`)
  ignoreBrokenPipe()
  await withChannel(invocation, async (channel) => {
    const send = async (relationships: readonly Relationship[]): Promise<void> => {
      const updates = relationships.map((relationship) => toUpdate({ operation, relationship }))
      const reply = await channel.unary('WriteRelationships', { updates })
      await progress.print(
        flags.values.json ? formatReplyJson('WriteRelationships', reply) : (reply.writtenAt?.token ?? ''),
      )
      progress.add(updates.length)
    }
    if (single) return send([single])
    const parse = (text: string): Relationship => withTraits(parseLine(text))
    const sourceName = 'stdin'
    await writeLines(readLines(process.stdin, sourceName), {
      sourceName,
      parse,
      send,
      verb,
      batchSize: flags.values['batch-size'],
    })
  }).finally(() => progress.end())
}

function parseOperands(operands: readonly string[]): Relationship {
  if (operands.length === 3) return parseWords(operands[0], operands[1], operands[2])
  if (operands.length === 1) return parseLine(operands[0])
  throw invalidArgumentError('give a resource, a relation and a subject, or lines of them on standard input')
}

function parseCaveat(text: string): CaveatRef {
  const [name] = text.split(':', 1)
  requireName(CAVEAT_NAME, 'caveat name', name)
  return name === text ? { name } : { name, context: parseCaveatContext(text.slice(name.length + 1), '--caveat') }
}

/** Returns a function that adds the caveat and the expiry from the flags to a relationship. */
function traitsFromFlags(invocation: Invocation<typeof WRITE_FLAGS>): (relationship: Relationship) => Relationship {
  const [caveatText, time] = [nonEmptyFlag(invocation, 'caveat'), nonEmptyFlag(invocation, 'expiration-time')]
  const caveat = caveatText === undefined ? undefined : parseCaveat(caveatText)
  const expiresAt = time === undefined ? undefined : parseInstant(time)
  if (time && !expiresAt)
    throw invalidArgumentError(`--expiration-time: ${quote(time)} is not a time such as 2030-01-02T03:04:05Z`)
  return (relationship) => {
    if (caveat && relationship.caveat)
      throw invalidArgumentError('the relationship has a caveat, and --caveat gives another')
    if (expiresAt && relationship.expiresAt)
      throw invalidArgumentError('the relationship has an expiry, and --expiration-time gives another')
    // This throws if the context is nested too deeply to send.
    structSize(relationship.caveat?.context ?? {}, 'caveat context')
    return { ...relationship, ...(caveat && { caveat }), ...(expiresAt && { expiresAt }) }
  }
}
