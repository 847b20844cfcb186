// `clove import`: writes the schema and the relationships of a validation file to a server. Relationships are touched,
// so an import that failed can be run again.

import { formatRelationshipCount } from '../../client/bulk/partial-failure.js'
import { touchAll } from '../../client/bulk/touch-all.js'
import { inBatches } from '../../client/import.js'
import { openFileOrUrl } from '../../files/validation-file.js'
import { compileSources } from '../../schema/compile.js'
import { prefixRelationship } from '../../schema/prefix.js'
import { parseDocument, requireSchema } from '../../validate/document.js'
import { requireValidRelationships } from '../../validate/relationships.js'
import type { Invocation } from '../command/client-command.js'
import { withChannel } from '../connection/calls.js'
import { prepareSchemaText, resolvePrefix } from '../schema/prepare-write.js'
import { withProgress } from '../terminal/progress-line.js'
import type { IMPORT_FLAGS } from './flags.js'

export async function runImport(invocation: Invocation<typeof IMPORT_FLAGS>): Promise<void> {
  const { flags, operands, logger } = invocation
  const { values } = flags
  const input = await openFileOrUrl(operands[0])
  const document = parseDocument(input.source, input)
  const schema = values.schema && document.schema ? requireSchema(document) : undefined
  const relationships = values.relationships ? document.relationships : []
  // If a relationship does not fit the file's own schema, this throws before anything is written.
  if (schema) requireValidRelationships(compileSources([schema], input.readImport), relationships)

  await withChannel(invocation, async (channel) => {
    const prefix = await resolvePrefix(invocation, channel)
    if (schema) {
      await channel.unary('WriteSchema', { schema: prepareSchemaText(schema, prefix, input.readImport) })
      logger.info('imported the schema')
    }
    if (!values.relationships) return
    const batches = inBatches(
      relationships,
      (each) => prefixRelationship(prefix, each.relationship),
      values['batch-size'],
    )
    const written = await withProgress('relationships written', (progress) =>
      touchAll(channel, batches, { workers: values.workers, onWritten: (count) => progress.add(count) }),
    )
    logger.info(`imported ${formatRelationshipCount(written)}`)
  })
}
