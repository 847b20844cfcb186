import { toUpdate } from '../../api/convert/to-wire.js'
import { quote } from '../../model/errors.js'
import { parseInstant } from '../../model/instant.js'
import { structSize } from '../../model/protobuf-size.js'
import { CAVEAT_NAME, requireName } from '../../model/names.js'
import { invalid } from '../../model/options.js'
import type { CaveatRef, Relationship, Update } from '../../model/relationship.js'
import { replyJson, withChannel } from '../connection/calls.js'
import { parseContext } from '../flags/caveat-context.js'
import { outliveReader } from '../terminal/output.js'
import { Progress } from '../terminal/progress-line.js'
import { type Invocation, textFlag } from '../command/client-command.js'
import type { WRITE_FLAGS } from './commands.js'
import { parseLine, relationshipOfWords } from './line.js'
import { writeLines } from '../../client/bulk/write-lines.js'

export async function runWrite(
  operation: Update['operation'],
  invocation: Invocation<typeof WRITE_FLAGS>,
): Promise<void> {
  const { operands, flags } = invocation
  const withTraits = traitsOf(invocation)
  const single = operands.length > 0 || process.stdin.isTTY ? withTraits(relationshipOfOperands(operands)) : undefined
  const verb = operation === 'delete' ? 'deleted' : 'written'
  const progress = new Progress(`relationships ${verb}`)
  outliveReader()
  await withChannel(invocation, async (channel) => {
    const send = async (relationships: readonly Relationship[]): Promise<void> => {
      const updates = relationships.map((relationship) => toUpdate({ operation, relationship }))
      const reply = await channel.unary('WriteRelationships', { updates })
      await progress.print(flags.values.json ? replyJson('WriteRelationships', reply) : (reply.writtenAt?.token ?? ''))
      progress.add(updates.length)
    }
    if (single) return send([single])
    const parse = (text: string): Relationship => withTraits(parseLine(text))
    await writeLines(process.stdin, { parse, send, verb, batchSize: flags.values['batch-size'] })
  }).finally(() => progress.end())
}

function relationshipOfOperands(operands: readonly string[]): Relationship {
  if (operands.length === 3) return relationshipOfWords(operands[0], operands[1], operands[2])
  if (operands.length === 1) return parseLine(operands[0])
  throw invalid('give a resource, a relation and a subject, or lines of them on standard input')
}

function parseCaveat(text: string): CaveatRef {
  const [name] = text.split(':', 1)
  requireName(CAVEAT_NAME, 'caveat name', name)
  return name === text ? { name } : { name, context: parseContext(text.slice(name.length + 1), '--caveat') }
}

/** Gives the function that adds the caveat and expiry of the flags to a relationship. */
function traitsOf(invocation: Invocation<typeof WRITE_FLAGS>): (relationship: Relationship) => Relationship {
  const [caveatText, time] = [textFlag(invocation, 'caveat'), textFlag(invocation, 'expiration-time')]
  const caveat = caveatText === undefined ? undefined : parseCaveat(caveatText)
  const expiresAt = time === undefined ? undefined : parseInstant(time)
  if (time && !expiresAt) throw invalid(`--expiration-time: ${quote(time)} is not a time such as 2030-01-02T03:04:05Z`)
  return (relationship) => {
    if (caveat && relationship.caveat) throw invalid('the relationship has a caveat, and --caveat gives another')
    if (expiresAt && relationship.expiresAt)
      throw invalid('the relationship has an expiry, and --expiration-time gives another')
    structSize(relationship.caveat?.context ?? {}, 'caveat context')
    return { ...relationship, ...(caveat && { caveat }), ...(expiresAt && { expiresAt }) }
  }
}
