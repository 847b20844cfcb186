import { toUpdate } from '../../api/convert/to-wire.js'
import type { Channel } from '../../client/remote/channel.js'
import { inBatches } from '../../client/import.js'
import { openFileOrUrl } from '../../files/validation-file.js'
import { CloveError } from '../../model/errors.js'
import type { Relationship } from '../../model/relationship.js'
import { compileSources } from '../../schema/compile.js'
import { prefixRelationship } from '../../schema/prefix.js'
import { parseDocument, requireSchema } from '../../validate/document.js'
import { relationshipsFitting } from '../../validate/relationships.js'
import { withChannel } from '../connection/calls.js'
import { Progress } from '../terminal/progress-line.js'
import { counted, withNote } from '../../client/bulk/partial-failure.js'
import { prefixFor, textToWrite } from '../schema/prepare-write.js'
import type { Invocation } from '../command/client-command.js'
import type { IMPORT_FLAGS } from './commands.js'

export async function runImport(invocation: Invocation<typeof IMPORT_FLAGS>): Promise<void> {
  const { flags, operands, logger } = invocation
  const { values } = flags
  const input = await openFileOrUrl(operands[0])
  const document = parseDocument(input.source, input)
  const schema = values.schema && document.schema ? requireSchema(document) : undefined
  const written = values.relationships ? document.relationships : []
  // A file that is at odds with itself is refused before anything is written.
  if (schema) relationshipsFitting(compileSources([schema], input.readImport), written)

  await withChannel(invocation, async (channel) => {
    const prefix = await prefixFor(invocation, channel)
    if (schema) {
      await channel.unary('WriteSchema', { schema: textToWrite(schema, prefix, input.readImport) })
      logger.info('imported the schema')
    }
    if (!values.relationships) return
    const batches = inBatches(written, (each) => prefixRelationship(prefix, each.relationship), values['batch-size'])
    logger.info(`imported ${counted(await touchAll(channel, batches, values.workers))}`)
  })
}

/** Gives the number written. After a failure no batch starts, and those under way are waited for. */
async function touchAll(
  channel: Channel,
  batches: AsyncIterable<readonly Relationship[]>,
  workers: number,
): Promise<number> {
  const progress = new Progress('relationships written')
  // The workers share one iterator, which ends for all when one leaves its loop.
  const work = async (): Promise<void> => {
    for await (const batch of batches) {
      const updates = batch.map((relationship) => toUpdate({ operation: 'touch', relationship }))
      await channel.unary('WriteRelationships', { updates })
      progress.add(batch.length)
    }
  }
  const outcomes = await Promise.allSettled(Array.from({ length: workers }, work))
  progress.end()
  const failure = outcomes.find((outcome) => outcome.status === 'rejected')?.reason
  if (failure === undefined) return progress.count
  if (!(failure instanceof CloveError)) throw failure
  throw withNote(failure, `The import stopped after ${counted(progress.count)}. It can be run again.`)
}
